/** The open sources of one core, and the devices that each has added. */
import { DriverError } from '../base/errors.ts';
import type { DeviceNode } from '../core/model/device.ts';
import { deviceHandle } from '../core/handles.ts';
import type { Model } from '../core/model.ts';
import { WorkCount } from '../base/waiting.ts';
import { openSource, type SourceSpec } from '../sources/index.ts';
import type { OpenSource, SourceContext } from '../sources/source.ts';
import type { Source } from './api.ts';
import { addSpecs } from './devices.ts';

export class Sources {
  readonly #model: Model;
  readonly #open = new Set<Source>();
  readonly #opening = new WorkCount();

  constructor(model: Model) {
    this.#model = model;
  }

  add(spec: SourceSpec): Promise<Source> {
    return this.#model.pending.track(this.#opening.track(this.#add(spec)));
  }

  async close(): Promise<void> {
    await this.#opening.idle();
    await Promise.all([...this.#open].map((source) => source.close()));
  }

  async #add(spec: SourceSpec): Promise<Source> {
    const model = this.#model;
    model.assertOpen();
    const devices = new Set<DeviceNode>();
    let opened: OpenSource | undefined;
    let closing: Promise<void> | undefined;
    const stopListening = model.changes.on('removed', (device) => devices.delete(device));
    const end = async () => {
      // Its drivers may still quiesce the hardware, so the source itself goes last.
      await Promise.all([...devices].reverse().map((device) => device.unregister()));
      stopListening();
      await opened?.close();
    };
    const context: SourceContext = {
      async add(specs) {
        if (closing) throw new DriverError('ESHUTDOWN', 'the source is closed');
        const added = addSpecs(model, specs);
        for (const device of added) devices.add(device);
        return added.map(deviceHandle);
      },
      log: (level, message) => model.log(level, message),
      track: (work) => model.pending.track(work),
    };

    try {
      opened = await openSource(spec, context);
      model.assertOpen();
    } catch (error) {
      await (closing = end());
      throw error;
    }
    const source: Source = {
      ...opened,
      type: spec.type,
      get devices() {
        return Object.freeze([...devices].map(deviceHandle));
      },
      close: () => (closing ??= end().finally(() => this.#open.delete(source))),
    };
    this.#open.add(source);
    return source;
  }
}
