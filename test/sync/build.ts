import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { build } from 'esbuild';
import { projectPath } from '../support/files.ts';

/** Replaces the one occurrence of `from` in a file of src/sync. */
export interface Patch {
  readonly file: string;
  readonly from: string;
  readonly to: string;
}

/** Bundles `entry`, whose imports are relative to src/sync, as CommonJS with the patches applied. */
export async function bundleLock(entry: string, patches: readonly Patch[] = []): Promise<string> {
  const unused = new Set(patches);
  const patched = async (path: string) => {
    let contents = await readFile(path, 'utf8');
    for (const patch of patches.filter(({ file }) => file === basename(path))) {
      if (contents.split(patch.from).length === 2) unused.delete(patch);
      contents = contents.replace(patch.from, () => patch.to);
    }
    return { contents, loader: 'ts' as const };
  };
  const { outputFiles } = await build({
    stdin: { contents: entry, resolveDir: projectPath('src/sync') },
    bundle: true,
    write: false,
    format: 'cjs',
    platform: 'node',
    logLevel: 'silent',
    plugins: [{ name: 'patch', setup: (it) => it.onLoad({ filter: /\.ts$/ }, ({ path }) => patched(path)) }],
  });
  for (const { file, from } of unused) throw new Error(`${file} does not hold '${from}' exactly once`);
  return outputFiles.map(({ text }) => text).join('');
}
