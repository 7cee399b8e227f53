/** Bringing a generation to life: its top level, the checks of what it declares, and its `init`. */
import type { Fields } from '../../base/device-types.ts';
import { codeOf, DriverError, detailsOf, InputError, messageOf } from '../../base/errors.ts';
import { checkAttribute, MAX_ATTRIBUTES } from '../io/attributes.ts';
import type { BusNode } from '../model/bus.ts';
import type { DriverNode } from '../model/driver.ts';
import { Generation } from './generation.ts';
import type { Model } from '../model.ts';
import { checkName } from '../model/names.ts';
import type { FaultReport, DriverModule, Manifest } from '../driver-interface.ts';
import { servicesFor } from './services.ts';

/** `label` stands for the driver in what a failed load has logged. */
export async function startGeneration(
  model: Model,
  module: DriverModule,
  label: string,
): Promise<Generation> {
  const generation = new Generation(model);
  try {
    generation.loaded(await module.start(servicesFor(generation)));
    return generation;
  } catch (error) {
    generation.flushLogs({ name: label });
    throw error;
  }
}

/** Refuses a driver that declares something invalid, and gives its ID table as its bus reads it. */
export function checkManifest(bus: Pick<BusNode, 'type'>, manifest: Manifest): readonly Fields[] | undefined {
  checkName(manifest.name, "the driver's name");
  if (manifest.devclass !== undefined) checkName(manifest.devclass, 'devclass');
  if (Math.max(manifest.attributes.length, manifest.deviceAttributes.length) > MAX_ATTRIBUTES) {
    throw new InputError(`a folder holds ${MAX_ATTRIBUTES} attributes at most`);
  }
  for (const attribute of manifest.attributes) checkAttribute(attribute, 'driver');
  for (const attribute of manifest.deviceAttributes) checkAttribute(attribute, 'device');
  return manifest.idTable?.map((entry, index) => {
    try {
      return bus.type.parseId?.(entry) ?? entry;
    } catch (error) {
      throw new InputError(`idTable[${index}]: ${messageOf(error)}`, { cause: error });
    }
  });
}

/** The same for reloaded code, which must still be the same driver. */
export function checkSuccessor(driver: DriverNode, { instance: { manifest } }: Generation) {
  const { name, bus } = manifest;
  try {
    if (name === driver.name && bus === driver.bus.name) return checkManifest(driver.bus, manifest);
    throw new InputError(`the new code is driver '${name}' of bus '${bus}'; load it as such`);
  } catch (error) {
    throw inFile(`reload of '${driver.name}'`, error);
  }
}

/** `error`, with `label` before its message. */
export function inFile(label: string, error: unknown): DriverError {
  const message = `${label}: ${messageOf(error)}`;
  const code = codeOf(error);
  const cause = error instanceof Error ? (error.cause ?? error) : error;
  return error instanceof InputError
    ? new InputError(message, { code, cause })
    : new DriverError(code, message, { cause, details: detailsOf(error) });
}

/** A generation did not get through `init`. */
export class InitError extends DriverError {
  readonly fault: FaultReport | undefined;

  constructor(driver: DriverNode, cause: unknown, fault: FaultReport | undefined) {
    const message = `driver '${driver.name}' failed to initialise: ${messageOf(cause)}`;
    super(codeOf(cause), message, { cause, details: detailsOf(cause) });
    this.fault = fault;
  }
}

/**
 * Runs `init`, and hands the generation that got through it to `install` in the same tick as it was seen
 * alive, so that no death goes unwatched. If `generation` moves to a process, its successor takes its place.
 */
export async function initialise(
  driver: DriverNode,
  module: DriverModule,
  generation: Generation,
  install: (generation: Generation) => void,
): Promise<Generation> {
  const server = {
    generation,
    calls: generation.calls,
    get serving() {
      return generation.isOpen;
    },
  };
  generation.assignTo(driver);
  driver.attributes.reset(server, generation.instance.manifest.attributes);
  try {
    await generation.instance.init();
    if (generation.dead) {
      await generation.ended;
      throw new DriverError('EOWNERDEAD', generation.fault?.message);
    }
  } catch (error) {
    await generation.stop();
    if (!generation.fault?.moving) throw new InitError(driver, error, generation.fault);
    return initialise(driver, module, await startGeneration(driver.model, module, driver.name), install);
  }
  install(generation);
  return generation;
}
