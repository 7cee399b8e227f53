/** From what `isolation` reports of a death to whom the core suspects, and what a host is told. */
import { messageOf } from '../../base/errors.ts';
import type { Fault } from '../api.ts';
import type { FaultReport } from '../driver-interface.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { InitError } from './boot.ts';
import type { Blame } from './fault-history.ts';
import type { Generation } from './generation.ts';

/** A restart that fails counts as a fault, whether the worker died or `init` merely said no. */
export function faultOfFailedStart(error: unknown): FaultReport {
  if (error instanceof InitError && error.fault) return error.fault;
  const cause = error instanceof InitError ? error.cause : error;
  return {
    kind: 'exception',
    message: messageOf(error),
    callback: error instanceof InitError ? 'init' : 'load',
    ...(cause instanceof Error && cause.stack !== undefined && { stack: cause.stack }),
    logs: [],
    stuck: false,
  };
}

export function blameFor(driver: DriverNode, fault: FaultReport, generation?: Generation): Blame<DeviceNode> {
  const attachments = [...(generation?.lastAttachments.values() ?? [])];
  const mayBeProbe = fault.callback === undefined || fault.callback === 'probe';
  return {
    probing: attachments
      .filter(({ id, callback }) => mayBeProbe && callback === 'probe' && (fault.attachment ?? id) === id)
      .map(({ binding }) => binding.device),
    named: generation?.deviceOf(fault.attachment),
    bound: [...driver.bound].filter(({ established }) => established).map(({ device }) => device),
  };
}

export function diedUnbinding(generation: Generation | undefined): boolean {
  const attachments = [...(generation?.lastAttachments.values() ?? [])];
  return attachments.some(({ callback }) => callback === 'shutdown' || callback === 'remove');
}

export function setAsideText({ supervisor: { lastFault } }: DriverNode): string {
  return `set aside: it keeps killing the driver (${lastFault?.kind}: ${lastFault?.message})`;
}

export function describeFault(
  driver: DriverNode,
  fault: FaultReport,
  action: Fault['action'],
  generation: Generation | undefined,
): Fault {
  const { attachment: id, moving: _, ...facts } = fault;
  const device = generation?.deviceOf(id);
  return {
    driver: driver.name,
    ...facts,
    ...(device && { device: device.name }),
    isolation: driver.supervisor.generation.instance.isolation,
    action,
    time: Date.now(),
  };
}
