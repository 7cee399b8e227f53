// Dies a few milliseconds after it is told to, wherever it is by then.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const deaths = {
  exit: () => process.exit(1),
  throw() {
    throw new Error('planted');
  },
  reject: () => void Promise.reject(new Error('planted')),
};
const work = (dev) => dev.driver.lock.read(() => sleep(1));
let level = '0';

export const soakDriver = (name) => ({
  name,
  bus: 'platform',
  attributes: { level: { show: () => level, store: (text) => void (level = text) } },
  async probe(dev) {
    if (dev.platformData.child) await dev.addChild({ bus: 'platform', name: dev.platformData.child });
    await work(dev);
  },
  remove: work,
  suspend: work,
  resume: work,
  ops: {
    async once(dev, token) {
      appendFileSync(dev.driver.params.ledger, `${token}\n`);
      await dev.driver.lock.write(() => dev.checkpoint(token));
      dev.emit('done', token);
      return token;
    },
    echo: (_, token) => token,
    count: (dev) => dev.driver.forEachDevice(() => sleep(1)),
    relay: (dev, token) => dev.supplier('thread.0').call('once', token),
    doom: (_, how, ms) => void setTimeout(() => deaths[how](), ms),
  },
  idempotent: ['echo', 'count'],
});
