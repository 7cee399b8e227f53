import { DriverError, messageOf } from '../base/errors.ts';
import type { RequestName } from '../transport/protocol.ts';
import { describeAttribute } from './definition.ts';

export type Requester = (name: RequestName, ...args: unknown[]) => Promise<unknown>;

/** The attributes in one folder of sysfs: those that the definition lists, and those created since. */
export class Files<Attribute> {
  readonly #attributes: Map<string, Attribute>;
  readonly #request: Requester;

  constructor(listed: Readonly<Record<string, Attribute>> | undefined, request: Requester) {
    this.#attributes = new Map(Object.entries(listed ?? {}));
    this.#request = request;
  }

  get(name: string): Attribute {
    const attribute = this.#attributes.get(name);
    if (!attribute) throw new DriverError('ENOENT', `there is no attribute '${name}'`);
    return attribute;
  }

  async create(name: string, attribute: Attribute): Promise<void> {
    if (typeof name !== 'string') throw new DriverError('EINVAL', 'createFile: the name must be a string');
    let info;
    try {
      info = describeAttribute(name, attribute);
    } catch (error) {
      throw new DriverError('EINVAL', `createFile: ${messageOf(error)}`);
    }
    if (this.#attributes.has(name)) throw new DriverError('EEXIST', `the attribute '${name}' exists already`);
    // Add the attribute first: the host may call `show` before its answer to `createFile` arrives.
    this.#attributes.set(name, attribute);
    try {
      await this.#request('createFile', info);
    } catch (error) {
      if (this.#attributes.get(name) === attribute) this.#attributes.delete(name);
      throw error;
    }
  }

  async remove(name: string): Promise<void> {
    this.#attributes.delete(name);
    await this.#request('removeFile', String(name));
  }
}
