import { execFile } from 'node:child_process';
import { projectPath } from './files.ts';

export const cliFile = projectPath('dist/src/cli/main.js');

/** Runs the built command to its end. */
export function drivercore(
  args: string[],
  options: { cwd?: string; input?: string | Uint8Array; env?: Record<string, string> } = {},
): Promise<{ code: number | null; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    const env = { ...process.env, ...options.env };
    const settings = { cwd: options.cwd, env, maxBuffer: 1 << 28, timeout: 170_000 };
    const child = execFile(process.execPath, [cliFile, ...args], settings, (_, stdout, stderr) =>
      resolve({ code: child.exitCode, stdout, stderr }),
    );
    // The command may exit without reading its input.
    child.stdin?.on('error', () => {}).end(options.input);
  });
}
