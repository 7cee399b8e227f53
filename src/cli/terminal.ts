import { styleText } from 'node:util';
import { codeOf, messageOf } from '../base/errors.ts';

export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';
export type Paint = (style: Style, text: string) => string;

/** Colours text for `stream` if that is a terminal. `NO_COLOR` and `FORCE_COLOR` have the last word. */
export function paint(stream: { readonly isTTY?: boolean }): Paint {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const wanted = FORCE_COLOR ? !['0', 'false'].includes(FORCE_COLOR) : stream.isTTY && TERM !== 'dumb';
  if (NO_COLOR || !wanted) return (_, text) => text;
  return (style, text) => styleText(style, text, { validateStream: false });
}

let exitWithReader = true;

/** For a command that has more to do than print, and so goes on when nobody reads its output. */
export function outliveReader(): void {
  exitWithReader = false;
}

/** Makes `drivercore … | head` end quietly, and a full disk end with a message. */
export function handleOutputErrors(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') {
      process.stderr.write(`drivercore: cannot write the output: ${messageOf(error)}\n`);
      process.exitCode = 1;
    }
    if (exitWithReader) process.exit();
  });
}
