import type { Cell, Suite } from '../suite.ts';
import { bareClient, type HardwareWork, missingQemu, ours } from '../workloads/hardware.ts';

function cellsOn(backEnd: HardwareWork['backEnd']): Cell<HardwareWork>[] {
  const cell = (name: string, work: Partial<HardwareWork>): Cell<HardwareWork> => ({
    name: `${backEnd}, ${name}`,
    unit: work.bytes ? 'frames/s' : 'reads/s',
    work: { backEnd, inFlight: 1, ...work },
  });
  return [
    cell('1514 bytes, one at a time', { bytes: 1514 }),
    cell('1514 bytes, 64 in flight', { bytes: 1514, inFlight: 64 }),
    cell('60 bytes, 64 in flight', { bytes: 60, inFlight: 64 }),
    cell('registers, one at a time', {}),
    cell('registers, 64 in flight', { inFlight: 64 }),
  ];
}

const SEQUENTIAL = 'qemu, registers, one at a time';

export default {
  summary: "frames from one eepro100 to another, and a driver's register reads",
  uses: [],
  async cells(context) {
    const missing = await missingQemu();
    if (missing) context.note(`QEMU is not measured: ${missing}`);
    return [...cellsOn('simulated'), ...(missing ? [] : cellsOn('qemu'))];
  },
  contenders: [ours, bareClient],
  targets: [
    {
      name: 'register reads on QEMU, against a bare client',
      atLeast: 0.5,
      figure: (read) => read(SEQUENTIAL) / read(SEQUENTIAL, bareClient.name),
    },
  ],
} satisfies Suite<HardwareWork>;
