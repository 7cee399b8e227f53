import { createRequire } from 'node:module';

interface Builtins {
  async_hooks: typeof import('node:async_hooks');
  fs: typeof import('node:fs');
  inspector: typeof import('node:inspector');
  net: typeof import('node:net');
  os: typeof import('node:os');
  path: typeof import('node:path');
  stream: typeof import('node:stream');
  url: typeof import('node:url');
  util: typeof import('node:util');
  v8: typeof import('node:v8');
  vm: typeof import('node:vm');
  worker_threads: typeof import('node:worker_threads');
}

const require = createRequire(import.meta.url);

/** A module of Node's. `import` would run all of its lazy getters, and every worker would pay in memory. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  return require(`node:${name}`);
}
