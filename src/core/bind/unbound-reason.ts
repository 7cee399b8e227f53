/** Answers "why is this device not bound?". It only reads. */
import { codeOf, type DriverError, reasonOf } from '../../base/errors.ts';
import type { UnboundReason } from '../api.ts';
import type { DeviceNode } from '../model/device.ts';
import type { DriverNode } from '../model/driver.ts';
import { matchId } from '../model/matcher.ts';

/** What the prober knows of one device. */
export interface ProbeStatus {
  /** A probe has been asked for, and that request has not ended. */
  readonly requested: boolean;
  readonly awaitsResume: boolean;
  readonly loadFailures: readonly string[];
  failureOf(driver: DriverNode): DriverError | undefined;
}

export function describeFailure(error: DriverError): string {
  return error.message === error.code ? error.code : `${error.code}: ${reasonOf(error)}`;
}

const CANNOT_CONNECT = /^E(CONN|HOST|NET|TIMEDOUT|NOTFOUND|AI_AGAIN|NOENT|PIPE)|^UND_ERR_(CONNECT|SOCKET)/;

function cannotConnect(error: unknown): boolean {
  return error instanceof Error && (CANNOT_CONNECT.test(codeOf(error)) || cannotConnect(error.cause));
}

/** With advice, where a peer that is away for a moment would leave the device unbound for good. */
export function describeProbeFailure(device: DeviceNode, driver: DriverNode, error: DriverError): string {
  const { retry, retriesAll } = driver.policy;
  const isFinal = retry && !retriesAll && !device.model.retrier.lossOf(device, driver);
  return (
    describeFailure(error) +
    (isFinal && cannotConnect(error) ? "; with the option 'retry' it would be tried again" : '')
  );
}

/** Of several drivers' answers, the one that comes first here is the device's. */
const RELEVANCE: readonly UnboundReason['reason'][] = [
  'deferred',
  'set-aside',
  'quarantined',
  'driver-failed',
];

export function whyUnbound(device: DeviceNode): UnboundReason | null {
  const answer = explain(device);
  if (!answer || answer.reason === 'probing' || answer.reason === 'removed') return answer;
  const { matcher, retrier } = device.model;
  const retryAt = Math.min(
    ...matcher
      .candidates(device)
      .flatMap((driver) => (matchId(device, driver) && retrier.dueAt(device, driver)) || []),
  );
  return retryAt === Infinity ? answer : { ...answer, retryAt };
}

function explain(device: DeviceNode): UnboundReason | null {
  const { binding, model, spec } = device;
  if (binding?.listed && !binding.driver.supervisor.stopped) return null;
  if (device.removal) return { reason: 'removed', message: 'it has been removed' };
  if (binding && !binding.teardown) {
    const driver = binding.driver.name;
    return { reason: 'probing', message: `driver '${driver}' is probing it`, driver };
  }
  const status = model.prober.statusOf(device);
  const drivers = model.matcher.candidates(device).filter((driver) => matchId(device, driver));
  if (drivers.length === 0 && status.loadFailures.length > 0 && device.override === undefined)
    return { reason: 'load-failed', message: status.loadFailures.join('; ') };
  if (drivers.length === 0) return { reason: 'no-match', message: noMatchText(device) };

  const suppliers = device.missingSuppliers;
  if (suppliers.length > 0) {
    const message = `waiting for ${suppliers.length > 1 ? 'suppliers' : 'supplier'} ${suppliers.join(', ')}`;
    return { reason: 'supplier', message, suppliers };
  }
  if (model.power.state === 'shut-down')
    return { reason: 'unbound', message: 'the system has been shut down' };
  if (status.awaitsResume) return { reason: 'asleep', message: 'its probe waits until the system resumes' };

  const answers = drivers.flatMap((driver) => answerOf(device, driver, status) ?? []);
  const chosen =
    RELEVANCE.flatMap((reason) => answers.filter((answer) => answer.reason === reason))[0] ?? answers[0];
  if (chosen) return { ...chosen, message: answers.map((answer) => answer.message).join('; ') };
  if (status.requested) return { reason: 'probing', message: 'it is about to be probed' };
  if (!spec.bus || !model.prober.autoprobes(spec.bus))
    return { reason: 'autoprobe-off', message: "its bus's drivers_autoprobe is 0" };
  return {
    reason: 'unbound',
    message: `nothing has probed it; write its name to ${spec.bus.path}/drivers_probe`,
  };
}

function noMatchText({ spec, override }: DeviceNode): string {
  if (!spec.bus)
    return spec.subsystem ? `there is no bus for subsystem '${spec.subsystem}'` : 'it is on no bus';
  if (override !== undefined) return `no driver matches: its driver_override '${override}' is not loaded`;
  return `no driver matches ${spec.modalias ?? 'it'}`;
}

function answerOf(device: DeviceNode, node: DriverNode, status: ProbeStatus): UnboundReason | undefined {
  const driver = node.name;
  const { state, lastFault: fault } = node.supervisor;
  const lastFault = fault ? ` (last fault: ${fault.kind}: ${fault.message})` : '';
  if (state === 'quarantined') {
    return { reason: 'quarantined', message: `driver '${driver}' is quarantined${lastFault}`, driver };
  }
  if (state === 'failed') {
    return { reason: 'driver-failed', message: `driver '${driver}' has failed${lastFault}`, driver };
  }
  if (node.history.isSetAside(device)) {
    return {
      reason: 'set-aside',
      message: `set aside: it keeps killing driver '${driver}'${lastFault}`,
      driver,
    };
  }
  const error = status.failureOf(node);
  const loss = device.model.retrier.lossOf(device, node);
  if (!error) return loss && { reason: 'unbound', message: `offline: ${loss.reason}`, driver };
  const { code } = error;
  if (code === 'EPROBE_DEFER') {
    const detail = error.message === code ? '' : `: ${error.message}`;
    return { reason: 'deferred', message: `deferred by driver '${driver}'${detail}`, driver, code };
  }
  const message = `the probe of driver '${driver}' failed with ${describeProbeFailure(device, node, error)}`;
  return { reason: 'probe-failed', message, driver, code };
}
