import { once } from 'node:events';
import { connect } from 'node:net';
import { ModbusTCPClient } from 'jsmodbus';

export default {
  name: 'modbus',
  bus: 'platform',
  async probe(dev) {
    const socket = connect({ ...dev.platformData, signal: dev.signal });
    socket.on('error', (error) => dev.reprobe(error)).on('close', () => dev.reprobe('hung up'));
    dev.drvdata = new ModbusTCPClient(socket);
    await once(socket, 'connect');
  },
  ops: {
    ask: async ({ drvdata }, n) =>
      (await drvdata.readHoldingRegisters(n, 1)).response.body.valuesAsArray[0] - 1000,
    abort: () => process.abort(),
  },
};
