/** The parts of a driver's `execArgv` that concern its loader. */
import type { Preload } from '../transport/protocol.ts';

const WITH_VALUE = /^(-r|--require|--import|-C|--conditions)(?:=(.*))?$/s;

/** Preloads are taken out of `flags`: Node would run them in a spare worker, before any guard is in place. */
export function parseExecArgv(execArgv: readonly string[] = []) {
  const flags: string[] = [];
  const conditions: string[] = [];
  const preloads: Preload[] = [];
  const args = execArgv.values();
  for (const arg of args) {
    const [, name, inline] = WITH_VALUE.exec(arg) ?? [];
    const value = name && (inline ?? args.next().value);
    if (!value) flags.push(arg);
    else if (name === '-C' || name === '--conditions') conditions.push(value);
    else preloads.push({ specifier: value, isRequire: name !== '--import' });
  }
  return { flags: [...flags, ...conditions.map((name) => `--conditions=${name}`)], conditions, preloads };
}
