import { once } from 'node:events';
import { connectAsync } from 'mqtt';

export default {
  name: 'mqtt',
  bus: 'platform',
  async probe(dev) {
    const { host, port } = dev.platformData;
    const client = (dev.drvdata = await connectAsync({ host, port, reconnectPeriod: 0 }, undefined, false));
    dev.onRelease(() => void client.end(true));
    client.on('error', (error) => dev.reprobe(error)).on('close', () => dev.reprobe('hung up'));
    const closed = once(client, 'close').then(() => Promise.reject(new Error('hung up')));
    await Promise.race([client.subscribeAsync(dev.name), closed]);
  },
  ops: {
    async ask({ drvdata: client, name, signal }, n) {
      const heard = once(client, 'message', { signal });
      client.publish(name, String(n));
      return Number((await heard)[1]);
    },
    abort: () => process.abort(),
  },
};
