/** The layout of sysfs. */
import type { AttributeSet } from '../core/io/attributes.ts';
import type { BusNode } from '../core/model/bus.ts';
import type { DeviceNode } from '../core/model/device.ts';
import type { DriverNode } from '../core/model/driver.ts';
import type { Model } from '../core/model.ts';
import type { Folder } from '../core/model/registry.ts';
import { deviceKeys, sendDeviceUevent, sendUevent } from '../core/model/uevent.ts';
import {
  addDynamicId,
  bindByName,
  parseSyntheticUevent,
  probeByName,
  setOverride,
  unbindByName,
} from './control.ts';
import { command, constant, type Directory, type File, folder, folderOf, link, merged } from './entry.ts';

export function rootFolder(model: Model): Directory {
  const tops = new Map<string, () => Directory>([
    ['bus', () => folderOf(model.buses, (bus) => busFolder(model, bus))],
    ['class', () => classFolders(model)],
    ['devices', () => devicesFolder(model.devices.root)],
  ]);
  return folderOf(tops, (make) => make());
}

function ueventFile(model: Model, path: string, subsystem: string): File {
  return command((text) => {
    const { action, keys } = parseSyntheticUevent(text);
    sendUevent(model, action, path, subsystem, () => keys);
  });
}

function busFolder(model: Model, bus: BusNode): Directory {
  return folder({
    devices: folderOf(bus.devices, (device) => link(device.path)),
    drivers: folderOf(bus.drivers, driverFolder),
    drivers_autoprobe: {
      type: 'file',
      mode: 0o644,
      read: () => `${Number(model.prober.autoprobes(bus))}\n`,
      write: (text) => model.prober.setAutoprobe(bus, !text.startsWith('0')),
    },
    drivers_probe: command((text) => probeByName(bus, text)),
    uevent: ueventFile(model, bus.path, 'bus'),
  });
}

function driverFolder(driver: DriverNode): Directory {
  // The links are there from the start of the probe, while the device is partly bound.
  const devices = folderOf(driver.bus.devices, (device) =>
    device.binding?.driver === driver ? link(device.path) : undefined,
  );
  const controls = folder({
    bind: command((text) => bindByName(driver, text)),
    unbind: command((text) => unbindByName(driver, text)),
    uevent: ueventFile(driver.model, driver.path, 'drivers'),
    devices,
    ...dynamicIdFiles(driver),
  });
  return merged(controls, attributeFiles(driver.attributes), devices);
}

function dynamicIdFiles(driver: DriverNode): Record<string, File> {
  const ids = driver.bus.type.dynamicIds;
  if (!ids) return {};
  const readable = ids.show && { mode: 0o644, read: () => ids.show?.(driver.dynamicIds) ?? '' };
  const remove = (text: string) => driver.setDynamicIds(ids.remove(text, driver.dynamicIds));
  return {
    new_id: { ...command((text) => addDynamicId(driver, text)), ...readable },
    remove_id: { ...command(remove), ...readable },
  };
}

function attributeFiles(attributes: AttributeSet): Directory {
  return folderOf(attributes.listed, (mode, name) => ({
    type: 'file',
    mode,
    read: () => attributes.show(name),
    write: (text) => attributes.store(name, text),
  }));
}

function devicesFolder({ device, entries }: Folder): Directory {
  const below = folderOf(entries, devicesFolder);
  if (!device) return below;
  // Looked at only for a name that is no device's, so that a deep path does not build every folder on its way.
  const whole = () => merged(below, ...deviceLayers(device));
  return {
    type: 'directory',
    names: () => whole().names(),
    get: (name) => (entries.get(name)?.device ? below : whole()).get(name),
  };
}

function deviceLayers(device: DeviceNode): Directory[] {
  const { spec, binding, busView } = device;
  const own = folder({
    uevent: {
      type: 'file',
      mode: 0o644,
      read: () =>
        Object.entries(deviceKeys(device))
          .map(([key, value]) => `${key}=${value}\n`)
          .join(''),
      write(text) {
        const { action, keys } = parseSyntheticUevent(text);
        sendDeviceUevent(device, action, keys);
      },
    },
    subsystem: spec.subsystem === undefined ? undefined : link(spec.bus?.path ?? `/class/${spec.subsystem}`),
    driver: binding && link(binding.driver.path),
    modalias: spec.modalias === undefined ? undefined : constant(`${spec.modalias}\n`),
    driver_override: spec.bus && {
      type: 'file',
      mode: 0o644,
      read: () => `${device.override ?? '(null)'}\n`,
      write: (text) => setOverride(device, text),
    },
  });
  const fixed = fixedFiles(Object.entries({ ...spec.bus?.type.attributes?.(busView), ...spec.attributes }));
  return binding?.established ? [own, fixed, attributeFiles(binding.attributes)] : [own, fixed];
}

/** Read-only files, whose names may hold `/`. */
function fixedFiles(files: readonly [string, string | Uint8Array][]): Directory {
  return merged(
    ...files.map(([path, content]) => {
      const [name = '', ...rest] = path.split('/');
      return folder({
        [name]: rest.length > 0 ? fixedFiles([[rest.join('/'), content]]) : constant(content),
      });
    }),
  );
}

/** A class lists the devices of the drivers that declare it, and those without a bus whose subsystem it is. */
function classFolders({ devices, drivers }: Model): Directory {
  const declaring = (name: string) => [...drivers].filter((driver) => classOf(driver) === name);
  const classFolder = (name: string): Directory => ({
    type: 'directory',
    names() {
      const bound = declaring(name).flatMap((driver) => [...driver.bound].map(({ device }) => device));
      return new Set([...devices.classes.get(name), ...bound].map((device) => device.name));
    },
    get(member) {
      const device = devices
        .allNamed(member)
        .find(({ ownClass, binding }) => (binding?.listed ? classOf(binding.driver) : ownClass) === name);
      return device && link(device.path);
    },
  });
  return {
    type: 'directory',
    names: () =>
      new Set([...devices.classes.keys, ...[...drivers].flatMap((driver) => classOf(driver) ?? [])]),
    get: (name) => (devices.classes.has(name) || declaring(name).length > 0 ? classFolder(name) : undefined),
  };
}

const classOf = (driver: DriverNode) => driver.supervisor.generation.instance.manifest.devclass;
