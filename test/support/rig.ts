/** A core with real workers, whose drivers do what the test tells them. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { createCore } from 'drivercore';
import { onTestFinished } from 'vitest';
import { deferred } from '../../src/base/deferred.ts';
import { projectPath, tempFolder } from './files.ts';

const USUAL_CALLBACKS = ['probe', 'remove', 'suspend', 'resume'];
const OPS = ['once', 'again'];

/** A handler that stops at `reached` until the test calls `open`. */
export function gate() {
  const reached = deferred();
  const opened = deferred();
  const wait = (call) => {
    reached.resolve(call);
    return opened.promise;
  };
  return { wait, reached: reached.promise, open: opened.resolve };
}

/** Runs `fn(dev, ...args)` in the worker of the device's driver. It sees none of the test's variables. */
export const inWorker = (device, fn, ...args) => device.call('run', String(fn), ...args);

/** Ends the worker under a handler's `call`. */
export const die = (call) => call.run(() => process.exit(1));

/** Ends the worker of the device's driver, and resolves when the fault has been reported. */
export const crash = (device) => inWorker(device, () => process.exit(1)).catch(() => {});

export const errorOf = (code, message = code) => Object.assign(new Error(message), { code });

export async function createRig(defaults = {}) {
  const folder = tempFolder();
  const core = await createCore();
  const rig = { core, journal: [], faults: [], logs: [], uevents: [], write, load, add, drain };
  const servers = new Map();
  onTestFinished(async () => {
    await core.close();
    for (const { server } of servers.values()) server.close();
  });
  core.on('fault', (fault) => rig.faults.push(fault));
  core.on('log', (record) => rig.logs.push(record));
  core.on('uevent', (uevent) => rig.uevents.push(uevent));

  /** `handlers[callback](call)` runs here, and its result is the callback's. `definition` adds keys. */
  async function write(name, handlers = {}, definition = {}) {
    const socketPath = join(folder, `${name}.sock`);
    if (!servers.has(name)) {
      const server = createServer((socket) => answer(socket, name)).listen(socketPath);
      servers.set(name, { server });
      await once(server, 'listening');
    }
    servers.get(name).handlers = handlers;
    const callbacks = [...USUAL_CALLBACKS, ...Object.keys(handlers).filter((key) => !OPS.includes(key))];
    const extra = typeof definition === 'string' ? definition : JSON.stringify(definition);
    const file = join(folder, `${name}.mjs`);
    writeFileSync(
      file,
      `import { puppet } from ${JSON.stringify(projectPath('test/support/puppet.mjs'))};
       export default puppet({ name: '${name}', ...(${extra}) }, ${JSON.stringify(callbacks)}, '${socketPath}');`,
    );
    return file;
  }

  async function load(name, handlers, definition, options) {
    return core.loadDriver(await write(name, handlers, definition), { ...defaults, ...options });
  }

  async function add(name, spec = {}) {
    const device = await core.addDevice({ bus: 'platform', name, ...spec });
    await core.settle();
    return device;
  }

  /** Empties the journal, and gives what it held. */
  function drain() {
    return rig.journal.splice(0);
  }

  function answer(socket, name) {
    const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
    const runs = [];
    async function handle(message) {
      if (message.run !== undefined) {
        const { resolve, reject } = runs[message.run];
        return message.error
          ? reject(errorOf(message.error.code, message.error.message))
          : resolve(message.value);
      }
      const { id, callback, device } = message;
      rig.journal.push([name, callback, device].filter(Boolean).join(' '));
      const run = (fn, ...args) => {
        send({ id, run: runs.push(deferred()) - 1, source: String(fn), args });
        return runs.at(-1).promise;
      };
      try {
        send({ id, value: await servers.get(name).handlers[callback]?.({ ...message, run }) });
      } catch ({ message, code }) {
        send({ id, error: { message, code } });
      }
    }
    socket.on('error', () => {});
    createInterface({ input: socket })
      .on('line', (line) => void handle(JSON.parse(line)))
      .on('error', () => {});
  }

  return rig;
}
