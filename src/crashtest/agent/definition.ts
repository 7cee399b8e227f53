/** Wraps each callback of a driver, and follows each binding through probe, sleep and removal. */
import type { DriverContext, DriverDefinition, GenericDevice } from '../../driver/types.ts';
import { auditAround } from './audit.ts';
import { runTask } from './callbacks.ts';
import { asTask, bindingOf, missingKeys, noteMissing, callbackTexts, watchAttribute } from './handles.ts';
import { link, report } from './link.ts';
import type { TrackedBinding, Task } from './tasks.ts';

/** For each binding whose `remove` must stop the device: the number of register writes before `remove` began. */
const writesBeforeRemove = new WeakMap<TrackedBinding, number>();

const succeeded = (result: unknown) => typeof result !== 'number' || !(result < 0);

function mapValues<Value>(table: Readonly<Record<string, Value>>, map: (key: string, value: Value) => Value) {
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [key, map(key, value)]));
}

export function watchDefinition(written: DriverDefinition): DriverDefinition {
  const own = (name: string) => asTask(name, written, name);
  const [init, exit, remove, suspend, resume] = ['init', 'exit', 'remove', 'suspend', 'resume'].map(own);
  if (written.probe) callbackTexts.probe = Function.prototype.toString.call(Reflect.get(written, 'probe'));
  const { ops = {}, attributes = {}, deviceAttributes = {} } = written;
  const watched: Partial<DriverDefinition> = {
    ops: mapValues(ops ?? {}, (name, op) => asTask(`op:${name}`, ops, name) ?? op),
    attributes: mapValues(attributes ?? {}, watchAttribute),
    deviceAttributes: mapValues(deviceAttributes ?? {}, watchAttribute),
    init(driver: DriverContext) {
      noteMissing('params', driver.params);
      return init?.(driver);
    },
    exit: (driver) => auditAround(() => exit?.(driver)),
    async probe(dev, id) {
      const binding = bindingOf(dev);
      let probing: Task | undefined;
      let bound = false;
      try {
        const result = await runTask('probe', binding, (task) => {
          probing = task;
          return written.probe?.(dev, id);
        });
        bound = succeeded(result);
        return result;
      } finally {
        if (binding) binding.probeFailed = !bound;
        const registers = [...(binding?.registersRead ?? [])];
        const requests = probing?.requests ?? 0;
        if (link.settings.explain)
          link.post({ type: 'probed', registers, requests, missing: [...missingKeys] });
      }
    },
    remove(dev) {
      const binding = bindingOf(dev);
      if (binding?.state === 'active' && dev.present) writesBeforeRemove.set(binding, binding.registerWrites);
      binding?.become('active');
      return remove?.(dev);
    },
    resume(dev) {
      bindingOf(dev)?.become('active');
      return resume?.(dev);
    },
    ...(suspend && {
      async suspend(dev, state) {
        const result = await suspend(dev, state);
        if (succeeded(result)) bindingOf(dev)?.become('suspended');
        return result;
      },
    }),
  };
  const shutdown = own('shutdown');
  // `check` runs by the host's clock, which no replay could repeat.
  const plain = { prepare: own('prepare'), complete: own('complete'), check: undefined };
  const awake = shutdown && {
    shutdown(dev: GenericDevice) {
      const binding = bindingOf(dev);
      binding?.become('active');
      if (binding) binding.shutDown = true;
      return shutdown(dev);
    },
  };
  const overrides = Object.entries({ ...watched, ...plain, ...awake }).map(([key, value]) => [
    key,
    { value },
  ]);
  // The rest comes through the prototype, so that the members of a class instance are kept.
  return Object.create(written, Object.fromEntries(overrides));
}

/** Reports a stub device that is left running. Call after `remove` and the `onRelease` functions have run. */
export function checkQuiesced(binding: TrackedBinding, present: boolean): void {
  const { lastWrite, hasIrqOrDma, registerWrites } = binding;
  // Any other device can be asked whether it runs, which the tester does from outside the worker.
  if (!binding.isStub || binding.failed) return;
  if (!present || !hasIrqOrDma || !lastWrite || writesBeforeRemove.get(binding) !== registerWrites) return;
  report({
    kind: 'contract',
    rule: 'running',
    message: 'the device is left running: probe gave it an interrupt or DMA, and remove writes no register',
    callback: 'remove',
    related: { note: "probe's last write", stack: lastWrite.stack },
  });
}
