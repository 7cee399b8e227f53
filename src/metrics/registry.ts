import { Counter, Gauge, Registry } from 'prom-client';
import type { DriverState, DriverStats } from '../core/api.ts';
import type { Core } from '../runtime/api.ts';

const STATES: readonly DriverState[] = ['running', 'restarting', 'quarantined', 'failed'];

/** For each of a driver's `stats`: its name after `drivercore_driver_`, and its help. A `_total` is a counter. */
const STATS: readonly (readonly [keyof DriverStats, string, string])[] = [
  ['faults', 'faults_total', 'Faults that ended a worker of the driver.'],
  ['restarts', 'restarts_total', 'Restarts of the driver.'],
  ['calls', 'calls_total', "Calls to the driver's devices."],
  ['errors', 'call_errors_total', 'Calls that were rejected.'],
  ['droppedLogs', 'dropped_logs_total', 'Log lines that were dropped, past the rate limit.'],
  ['droppedEvents', 'dropped_events_total', 'Events that were dropped, past the rate limit.'],
  ['memoryBytes', 'memory_bytes', "The heap and Buffers of the driver's worker."],
  ['eventLoopUtilization', 'event_loop_utilization_ratio', 'The share of recent time that it was busy.'],
];

/** The metrics of this moment. Nothing is kept between scrapes, so what has been removed leaves no series behind. */
export function snapshot(core: Core, healthy: boolean): Registry {
  const registry = new Registry();
  const registers = [registry];
  const gauge = (name: string, help: string, labelNames: string[] = []) =>
    new Gauge({ name, help, labelNames, registers });

  gauge('drivercore_healthy', '1 if the health check passes.').set(Number(healthy));
  gauge('process_resident_memory_bytes', 'Resident memory of the host, with its threads.').set(
    process.memoryUsage.rss(),
  );

  const drivers = core.drivers.map(({ bus, name, state, stats }) => ({
    labels: { bus, driver: name },
    state,
    stats,
  }));
  const labelNames = ['bus', 'driver'];
  const states = gauge('drivercore_driver_state', "1 for the driver's state.", [...labelNames, 'state']);
  for (const driver of drivers) {
    for (const state of STATES) states.set({ ...driver.labels, state }, Number(driver.state === state));
  }
  for (const [key, suffix, help] of STATS) {
    const Metric = suffix.endsWith('_total') ? Counter : Gauge;
    const metric = new Metric({ name: `drivercore_driver_${suffix}`, help, labelNames, registers });
    for (const { labels, stats } of drivers) metric.inc(labels, stats[key]);
  }

  const bound = gauge('drivercore_device_bound', '1 if the device has a driver.', ['bus', 'device']);
  for (const { bus, name, driver } of core.devices) {
    // A device without a bus is never bound, and its name need not be unique.
    if (bus !== null) bound.set({ bus, device: name }, Number(driver !== null));
  }
  return registry;
}
