import { messageOf } from '../../base/errors.ts';
import type { Device, DeviceSpec } from '../../core/api.ts';
import { byDevpath, type LinuxDevice, parentOf, specOf } from '../linux-device.ts';
import type { SourceContext } from '../source.ts';
import { listDevices, readDevice, type SysfsEntry } from './scan.ts';

const MOST_SCANS = 4;

interface Reading {
  readonly entry: SysfsEntry;
  readonly device: LinuxDevice;
}

interface Wanted {
  readonly devpath: string;
  readonly spec: DeviceSpec;
  /** Differs once another device, or the same one replugged, is at this path or above it. */
  readonly identity: string;
}

/** Keeps the core's devices equal to those of a sysfs tree. Its methods must not overlap. */
export class Mirror {
  readonly #root: string;
  readonly #context: SourceContext;
  #readings = new Map<string, Reading>();
  /** By devpath. `device` is unset where the core refused it, so that it is not offered again. */
  readonly #added = new Map<string, { readonly identity: string; readonly device: Device | undefined }>();
  /** How many scans in a row could not make sense of each folder. */
  #misreads = new Map<string, number>();
  #stopped = false;

  constructor(root: string, context: SourceContext) {
    this.#root = root;
    this.#context = context;
  }

  /** Adds all of the first devices, or none. */
  async fill(): Promise<void> {
    await this.#readSteady();
    const wanted = this.#wanted(1);
    const devices = await this.#context.add([...wanted.values()].map(({ spec }) => spec));
    for (const [index, { devpath, identity }] of [...wanted.values()].entries()) {
      this.#added.set(devpath, { identity, device: devices[index] });
    }
  }

  async update(): Promise<void> {
    if (this.#stopped) return;
    if (!(await this.#readSteady()) && this.#misreads.size === 0) return;
    // A device that is being plugged in may lack files at first; only the second miss is worth a warning.
    await this.#context.track(this.#apply(this.#wanted(2)));
  }

  /** An update under way makes no further change. */
  stop(): void {
    this.#stopped = true;
  }

  /**
   * Tells whether anything has changed. A scan that overlaps an unplug may see a port without its adapter,
   * so a change counts only once the next scan agrees.
   */
  async #readSteady(): Promise<boolean> {
    let changes = 0;
    while (changes < MOST_SCANS && (await this.#read())) changes++;
    return changes > 0;
  }

  /** Reads the folders that are new, changed or made no sense, and tells whether the listing has changed. */
  async #read(): Promise<boolean> {
    const readings = new Map<string, Reading>();
    let changed = false;
    for (const entry of (await listDevices(this.#root)).sort(byDevpath)) {
      const old = this.#readings.get(entry.devpath);
      const same = old?.entry.inode === entry.inode && old.entry.changed === entry.changed;
      changed ||= !same;
      const kept = same && !this.#misreads.has(entry.devpath);
      readings.set(entry.devpath, kept ? old : { entry, device: await readDevice(entry) });
    }
    changed ||= readings.size !== this.#readings.size;
    this.#readings = readings;
    return changed;
  }

  /** Parents first. A folder that makes no sense is left out, with a warning at its `warnAt`th miss. */
  #wanted(warnAt: number): Map<string, Wanted> {
    const usable = new Map<string, LinuxDevice>();
    const wanted = new Map<string, Wanted>();
    const misreads = new Map<string, number>();
    for (const [devpath, { entry, device }] of this.#readings) {
      try {
        const spec = specOf(device, usable);
        // Attributes and interrupt numbers change under a kernel driver while the device stays.
        const ids = JSON.stringify({
          ...spec,
          attributes: device.attributes.get('devnum'),
          resources: undefined,
        });
        const identity = `${parentOf(devpath, wanted)?.identity ?? ''}/${entry.inode}${ids}`;
        usable.set(devpath, device);
        wanted.set(devpath, { devpath, spec, identity });
      } catch (error) {
        const misses = (this.#misreads.get(devpath) ?? 0) + 1;
        if (misses === warnAt) this.#context.log('warn', `${entry.folder}: left out: ${messageOf(error)}`);
        misreads.set(devpath, misses === warnAt ? Number.POSITIVE_INFINITY : misses);
      }
    }
    this.#misreads = misreads;
    return wanted;
  }

  async #apply(wanted: ReadonlyMap<string, Wanted>): Promise<void> {
    const gone = [...this.#added].filter(
      ([devpath, { identity }]) => wanted.get(devpath)?.identity !== identity,
    );
    for (const [devpath] of gone) this.#added.delete(devpath);
    // All at once, so that one slow `remove` does not keep the news from the other drivers.
    await Promise.allSettled(gone.flatMap(([, { device }]) => device?.remove({ surprise: true }) ?? []));
    for (const { devpath, spec, identity } of wanted.values()) {
      if (this.#stopped || this.#added.has(devpath)) continue;
      const [device] = await this.#context.add([spec]).catch((error: unknown) => {
        if (!this.#stopped)
          this.#context.log('warn', `${this.#root}${devpath}: left out: ${messageOf(error)}`);
        return [];
      });
      this.#added.set(devpath, { identity, device });
    }
  }
}
