/** A small, correct driver with a little of everything that a crash test looks at. */
import { DriverError, definePciDriver, errno, type PciDevice, type Registers } from 'drivercore/driver';

type Sensor = PciDevice<{ registers: Registers; poll: NodeJS.Timeout | undefined }>;

const Register = { control: 0, value: 4 } as const;
let offset = 0;

async function read({ drvdata }: Sensor): Promise<number> {
  if (!drvdata.poll) throw new DriverError('EAGAIN', 'the sensor is asleep');
  return offset + (await drvdata.registers.read16(Register.value));
}

async function start(dev: Sensor): Promise<void> {
  await dev.drvdata.registers.write8(Register.control, 1);
  const report = async () => dev.emit('reading', await read(dev));
  dev.drvdata.poll = setInterval(() => void report().catch(() => {}), 1000);
}

async function stop({ drvdata }: Sensor): Promise<void> {
  await drvdata.registers.write8(Register.control, 0).finally(() => {
    clearInterval(drvdata.poll);
    drvdata.poll = undefined;
  });
}

export default definePciDriver({
  name: 'sensor',
  idTable: [{ vendor: 0x1234, device: 0x0001 }],
  attributes: {
    offset: {
      show: () => `${offset}\n`,
      store(text) {
        if (!/^-?\d{1,4}$/.test(text.trim())) return -errno.EINVAL;
        offset = Number(text);
        return 0;
      },
    },
  },
  async probe(dev: Sensor) {
    dev.drvdata = { registers: await dev.map(0), poll: undefined };
    await start(dev);
  },
  remove: stop,
  suspend: stop,
  resume: start,
  ops: { read, polling: (dev: Sensor) => dev.drvdata.poll !== undefined },
});
