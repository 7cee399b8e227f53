import { printable } from '../../base/printable.ts';
import type { Entry } from '../../control/protocol.ts';

/** One line of `ls -l`, without the owner, size and date that the tree does not have. */
export function formatEntry({ name, type, mode, target }: Entry): string {
  const kind = { directory: 'd', link: 'l', file: '-' }[type];
  const rights = 'rwxrwxrwx'.replace(/./g, (letter, index: number) =>
    mode & (0o400 >> index) ? letter : '-',
  );
  return printable(`${kind}${rights}  ${name}${target === undefined ? '' : ` -> ${target}`}`);
}
