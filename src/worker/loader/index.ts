/** Has Node load a program in this thread, each file under its own URL. */
import { createRequire, Module } from 'node:module';
import type { MessagePort } from 'node:worker_threads';
import type { Fields } from '../../base/device-types.ts';
import { builtin } from '../../base/builtins.ts';
import { dataModule, type Program } from '../../transport/program.ts';
import { addProgram, type Hook, load, resolve } from './import-hooks.ts';
import { locateSyntaxError } from '../patches/internals.ts';
import { installRequireHooks } from '../patches/require.ts';

const require = createRequire(import.meta.url);
const registerHooks: ((hooks: Record<string, Hook>) => void) | undefined = Reflect.get(
  Module,
  'registerHooks',
);

let installed = false;
let hooksThread: MessagePort | undefined;

export function installImportHooks(): void {
  if (installed) return;
  installed = true;
  if (registerHooks) return registerHooks({ resolve, load });
  const { port1, port2 } = new (builtin('worker_threads').MessageChannel)();
  Module.register('#workers/hooks', { parentURL: import.meta.url, data: port2, transferList: [port2] });
  hooksThread = port1;
}

/**
 * The hooks' thread never sees the imports of an ES module that is loaded by `require`, so such a module is linked
 * ahead without being run: the first import below throws, which keeps the second from running.
 */
async function linkAhead(url: string): Promise<void> {
  await import(dataModule(`import "data:text/javascript,throw 0"; import ${JSON.stringify(url)};`)).catch(
    () => {},
  );
}

export async function importProgram(program: Program): Promise<Fields> {
  addProgram(program);
  installRequireHooks();
  if (program.needsHooks) installImportHooks();
  hooksThread?.postMessage(program);
  if (program.fresh) {
    for (const url of program.files.keys()) delete require.cache[builtin('url').fileURLToPath(url)];
  }
  if (hooksThread) await Promise.all(program.required.map(linkAhead));
  try {
    return await import(program.entry);
  } catch (error) {
    if (error instanceof SyntaxError) locateSyntaxError(error);
    throw error;
  }
}
