/** A Modbus TCP instrument, through `jsmodbus`. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { DriverError, definePlatformDriver, type PlatformDevice } from 'drivercore/driver';
import { ModbusTCPClient, UserRequestError } from 'jsmodbus';

type Link = { client?: Promise<ModbusTCPClient> };
type Meter = PlatformDevice<Link, { host: string; port: number; unit?: number }>;

const REPLY_MS = 2000;
const CODES: Record<string, string> = { Timeout: 'ETIMEDOUT', Offline: 'ENOTCONN', ModbusException: 'ENXIO' };

async function open({ platformData: { host, port, unit }, drvdata, signal, log }: Meter) {
  const socket = connect({ host, port, signal });
  socket.on('error', (error) => log.debug(error.message));
  socket.on('close', () => delete drvdata.client);
  // jsmodbus must see the socket connect.
  const client = new ModbusTCPClient(socket, unit, REPLY_MS);
  await once(socket, 'connect');
  return client;
}

/** A call connects if need be, so the device binds while its instrument is away and outlives a lost connection. */
async function ask<Reply>(dev: Meter, request: (client: ModbusTCPClient) => Promise<Reply>) {
  try {
    return await request(await (dev.drvdata.client ??= open(dev)));
  } catch (error) {
    // What jsmodbus rejects with is no `Error`, and has no `code`.
    if (error instanceof UserRequestError) throw new DriverError(CODES[error.err] ?? 'EIO', error.message);
    throw error;
  }
}

export default definePlatformDriver({
  name: 'modbus-tcp',
  idTable: [{ compatible: 'modbus,tcp' }],
  probe(dev: Meter) {
    dev.drvdata = {};
  },
  ops: {
    async read(dev: Meter, address: number, count = 1) {
      const { response } = await ask(dev, (client) => client.readHoldingRegisters(address, count));
      return [...response.body.valuesAsArray];
    },
    async write(dev: Meter, address: number, value: number) {
      await ask(dev, (client) => client.writeSingleRegister(address, value));
    },
  },
  idempotent: ['read'],
});
