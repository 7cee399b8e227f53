/** Wraps the `dev` and `driver` objects that a driver is given, so that the agent sees each use of them. */
import { remoteOps } from '../../base/remote-ops.ts';
import type { DeviceAttribute, DriverAttribute, DriverContext, GenericDevice } from '../../driver/types.ts';
import { runTask } from './callbacks.ts';
import { watchHardware } from './hardware.ts';
import { link, report } from './link.ts';
import { lockedSection } from './lock-sections.ts';
import { onMissingKey } from './patches/prototypes.ts';
import { countInFlight } from './scheduler.ts';
import { checkTouch, request } from './requests.ts';
import { Site } from './site.ts';
import { TrackedBinding, currentContext, within } from './tasks.ts';

const bindings = new WeakMap<object, TrackedBinding>();
/** The text of each callback, by the name of its task. */
export const callbackTexts: Record<string, string> = {};
/** The keys that the driver read from `platformData` and `params` and that were absent. */
export const missingKeys = new Set<string>();

export const bindingOf = (dev: unknown) => (typeof dev === 'object' && dev ? bindings.get(dev) : undefined);

/** Wraps `owner[key]` to run as the task `name`, on behalf of the device in its first argument. */
export function asTask(name: string, owner: object, key: string) {
  const callback: unknown = Reflect.get(owner, key);
  if (typeof callback !== 'function') return undefined;
  const text = Function.prototype.toString.call(callback);
  if (callbackTexts[name] === undefined && currentContext())
    link.post({ type: 'source', callback: name, text });
  callbackTexts[name] = text;
  return (...args: unknown[]) =>
    runTask(name, bindingOf(args[0]), () => Reflect.apply(callback, owner, args));
}

export function watchAttribute<Attribute extends DriverAttribute | DeviceAttribute>(
  name: string,
  attribute: Attribute,
): Attribute {
  if (typeof attribute !== 'object' || attribute === null) return attribute;
  const [show, store] = [
    asTask(`show:${name}`, attribute, 'show'),
    asTask(`store:${name}`, attribute, 'store'),
  ];
  return { ...attribute, ...(show && { show }), ...(store && { store }) };
}

/** Collects the keys that the driver reads from `data` and that are absent, to explain a probe that fails. */
export function noteMissing(what: string, data: object): void {
  if (link.settings.explain) onMissingKey(data, (key) => missingKeys.add(`${what}.${key}`));
}

function watchFiles(real: DriverContext | GenericDevice, binding?: TrackedBinding) {
  return {
    createFile(name: string, attribute: DriverAttribute & DeviceAttribute) {
      const watched = watchAttribute(name, attribute);
      return request(binding, { name: 'createFile', effect: 'post' }, () => real.createFile(name, watched));
    },
    removeFile: (name: string) =>
      request(binding, { name: 'removeFile', effect: 'undo' }, () => real.removeFile(name)),
  };
}

export function watchDriver(real: DriverContext): DriverContext {
  const { lock } = real;
  return {
    ...real,
    ...watchFiles(real),
    lock: {
      read: (body) => lockedSection(lock, false, body, (section) => lock.read(section)),
      write: (body) => lockedSection(lock, true, body, (section) => lock.write(section)),
    },
    forEachDevice<Dev, Result>(visit: (dev: Dev) => Result | Promise<Result>) {
      const context = currentContext();
      const visitOwned = async (dev: Dev) => {
        // While `visit` runs, the runtime waits for the driver and not the reverse, so time may be skipped.
        countInFlight(-1);
        try {
          return await within(context && { ...context, owner: bindingOf(dev) }, () => visit(dev));
        } finally {
          countInFlight(1);
        }
      };
      countInFlight(1);
      return within(undefined, () => real.forEachDevice(visitOwned).finally(() => countInFlight(-1)));
    },
  };
}

function watchDrvdata(dev: GenericDevice, binding: TrackedBinding): void {
  let drvdata: unknown;
  const get = () => {
    if (binding.state !== 'ended') return drvdata;
    const [task, site] = [currentContext()?.task, new Site()];
    if (task) task.staleRead = site;
    // A call under way may still use drvdata, and is at fault only if it then fails on what `remove` tore down.
    if (drvdata !== undefined && drvdata !== null) return drvdata;
    const message = `${task?.label ?? 'the driver'} uses drvdata after the device was unbound`;
    const place = { stack: site.stack, callback: task?.name, binding: binding.id };
    report({ kind: 'use-after-remove', rule: 'touch', message, ...place, latent: true });
    return drvdata;
  };
  const set = (value: unknown) => {
    drvdata = value;
  };
  Object.defineProperty(dev, 'drvdata', { get, set, enumerable: true });
}

/** Changes `dev` in place, because the runtime goes on setting `present` and `drvdata` on that object. */
export function watchDevice(dev: GenericDevice, id: number): TrackedBinding {
  const { stubDevices, stubConfig } = link.settings;
  const binding = new TrackedBinding(id, dev.name, stubDevices.includes(dev.name));
  const real = { ...dev };
  const watched: Partial<GenericDevice> = {
    ...watchHardware(dev, binding),
    ...watchFiles(real, binding),
    ...(binding.isStub && dev.bus === 'tty' && { path: stubConfig.port, devnode: stubConfig.port }),
    // The scenarios decide when a device is unbound, or a trial could not be replayed.
    reprobe() {},
    emit(event, data) {
      checkTouch(binding, { name: 'emit', effect: 'post' });
      real.emit(event, data);
    },
    onRelease: (release) =>
      real.onRelease(
        typeof release === 'function' ? () => runTask('release', binding, () => release()) : release,
      ),
    checkpoint: (state) =>
      request(binding, { name: 'checkpoint', effect: 'post' }, () => real.checkpoint(state)),
    addChild: (spec) =>
      request(binding, { name: 'addChild', effect: 'acquire' }, async () => {
        const child = await real.addChild(spec);
        return {
          ...child,
          remove: () => request(binding, { name: 'remove', effect: 'undo' }, () => child.remove()),
        };
      }),
    supplier(name) {
      const supplier = real.supplier(name);
      const call = (op: string, args: unknown[]) =>
        request(binding, { name: 'a supplier', effect: 'acquire' }, () => supplier.call(op, ...args));
      return { ...supplier, call: (op, ...args) => call(op, args), open: () => remoteOps(call) };
    },
  };
  Object.assign(dev, watched);
  watchDrvdata(dev, binding);
  noteMissing('platformData', dev.platformData);
  bindings.set(dev, binding);
  return binding;
}
