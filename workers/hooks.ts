/** The entry of the thread in which Node runs module hooks, where it has no `registerHooks`. */
import type { MessagePort } from 'node:worker_threads';
import { addProgram, type Hook, resolve as resolveInProgram } from '../src/worker/loader/import-hooks.ts';
import { builtin } from '../src/base/builtins.ts';

export { load } from '../src/worker/loader/import-hooks.ts';

const { receiveMessageOnPort } = builtin('worker_threads');
let programs: MessagePort;

export function initialize(port: MessagePort): void {
  programs = port;
}

export const resolve: Hook = (specifier, context, next) => {
  // A program is posted before its first import, so it is in the port by now.
  for (let posted; (posted = receiveMessageOnPort(programs)); ) addProgram(posted.message);
  return resolveInProgram(specifier, context, next);
};
