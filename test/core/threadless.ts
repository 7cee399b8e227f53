/** Drivers that run on the test's own thread, behind the same port as a worker, so that timing is the test's. */
import { DriverError } from 'drivercore';

/** `script` has `pause()`, which takes a while, and a function for each callback, `call` and `ended`. */
export function threadlessModule(manifest, script) {
  const module = {
    instances: new Set(),
    files: [],
    dispose() {},
    reread: async () => module,
    async start(services) {
      await script.pause();
      return new Instance(module.instances, manifest, script, services);
    },
  };
  return module;
}

class Instance {
  isolation = 'thread';
  ended = false;
  #pending = new Set();
  #gone = false;
  #devices = new Map();

  constructor(alive, manifest, script, services) {
    const callbacks = ['probe', 'remove', 'prepare', 'suspend', 'resume', 'complete'];
    const lists = {
      attributes: [{ name: 'level', mode: 0o644 }],
      deviceAttributes: [{ name: 'level', mode: 0o644 }],
      callbacks,
      ops: ['once', 'again'],
      idempotent: ['again'],
    };
    Object.assign(this, { alive, script, services, manifest: { ...lists, ...manifest } });
    alive.add(this);
  }

  /** Like a message, it reaches the driver after those sent before it, and its answer takes a while. */
  #ask(work) {
    return new Promise((resolve, reject) => {
      if (this.#gone) return reject(new DriverError('EOWNERDEAD'));
      this.#pending.add(reject);
      if (this.ended) return;
      const answer = (settle) => (value) => !this.ended && this.#pending.delete(reject) && settle(value);
      (async () => work())().then(answer(resolve), answer(reject));
    });
  }

  #callback(name, id, work = () => {}) {
    return this.#ask(async () => {
      await this.script[name](this.#devices.get(id));
      work();
    });
  }

  init = () => this.#ask(() => this.script.pause());
  exit = () => this.#ask(() => this.script.pause());
  unbinding() {}
  rejectCalls() {}
  stats = () => ({ memoryBytes: 0, eventLoopUtilization: 0 });
  power = (id, phase) => this.#callback(phase, id);
  remove = (id) => this.#callback('remove', id, () => this.#devices.delete(id));

  probe(id, { name }) {
    const addChild = (spec) => this.services.addChild(id, spec);
    const ask = (supplier, ...args) => this.services.callSupplier(id, supplier, 'again', args, 0);
    const reprobe = () => this.services.reprobe(id, 'lost');
    this.#devices.set(id, { name, instance: this, addChild, ask, reprobe });
    return this.#callback('probe', id);
  }

  /** `level` is kept on the instance for the driver's folder, and on its `dev` for a device's. */
  #attribute(id, work) {
    return this.#ask(async () => {
      const holder = id === undefined ? this : this.#devices.get(id);
      if (id !== undefined) this.script.attribute?.(holder);
      const result = work(holder);
      await this.script.pause();
      return result;
    });
  }

  show = (_, id) => this.#attribute(id, (holder) => holder.level ?? 'unset');
  store = (_, text, id) => this.#attribute(id, (holder) => void (holder.level = text));

  call(id, call) {
    this.#ask(() => this.script.call(this.#devices.get(id), call.op, call.args[0])).then(
      (value) => call.resolve(value),
      (error) => call.reject(error),
    );
  }

  async #end(announce, report) {
    if (this.ended) return;
    this.ended = true;
    this.script.ended(this, announce !== undefined);
    announce?.();
    await this.script.pause();
    this.#gone = true;
    this.alive.delete(this);
    report?.();
    for (const reject of this.#pending) reject(new DriverError('EOWNERDEAD'));
  }

  stop = () => this.#end();

  crash(facts) {
    const death = { kind: 'exit', message: 'crashed', callback: 'op:once', logs: [], stuck: false, ...facts };
    return this.#end(
      () => this.services.dying(),
      () => this.services.died(death),
    );
  }
}
