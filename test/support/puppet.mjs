// A driver whose callbacks ask the test what to do, over a socket, so that it works in a thread and a process.
import { connect } from 'node:net';
import { createInterface } from 'node:readline';

// oxlint-disable-next-line typescript/no-implied-eval -- the test sends the functions that it wants run here
const compile = (source) => new Function(`return (${source})`)();

export function puppet(definition, callbacks, socketPath) {
  const socket = connect(socketPath).on('error', () => {});
  const send = (message) => socket.write(`${JSON.stringify(message)}\n`);
  const asked = new Map();
  let lastId = 0;

  async function obey({ id, run, source, args, value, error }) {
    const { subject, resolve, reject } = asked.get(id);
    if (run === undefined) {
      asked.delete(id);
      return error ? reject(Object.assign(new Error(error.message), error)) : resolve(value);
    }
    try {
      send({ run, value: await compile(source)(subject, ...args) });
    } catch ({ message, code }) {
      send({ run, error: { message, code } });
    }
  }
  createInterface({ input: socket })
    .on('line', (line) => void obey(JSON.parse(line)))
    .on('error', () => {});

  const ask =
    (callback) =>
    (subject, ...args) =>
      new Promise((resolve, reject) => {
        asked.set(++lastId, { subject, resolve, reject });
        const device = subject.driver ? { device: subject.name, present: subject.present } : {};
        send({ id: lastId, callback, args, ...device });
      });

  return {
    bus: 'platform',
    ...Object.fromEntries(callbacks.map((callback) => [callback, ask(callback)])),
    ops: {
      run: (dev, source, ...args) => compile(source)(dev, ...args),
      ping: (dev) => dev.name,
      once: ask('once'),
      again: ask('again'),
    },
    idempotent: ['ping', 'again'],
    ...definition,
  };
}
