/** Who may overtake whom. `Slot` never waits, so one thread can play several in a fixed order. */
import { expect, test } from 'vitest';
import { createWords, READ, WRITE } from '../../src/sync/layout.ts';
import { Slot } from '../../src/sync/slot.ts';

function threeSlots(): [Slot, Slot, Slot] {
  const words = createWords(3, false);
  const slots: [Slot, Slot, Slot] = [new Slot(words, 0), new Slot(words, 1), new Slot(words, 2)];
  for (const slot of slots) slot.claim();
  return slots;
}

test.for([READ, WRITE] as const)('newcomers overtake a waiter of mode %s until it is overdue', (mode) => {
  const [busy, waiter, other] = threeSlots();
  // This opens its slot, which its own writes leave open.
  expect(busy.enterRead()).toBe(true);
  busy.leaveRead();
  expect(busy.enterWrite()).toBe(true);
  waiter.enqueue(mode);
  busy.leaveWrite();
  expect(busy.enterWrite()).toBe(true);

  waiter.requestHandoff();
  busy.leaveWrite();
  expect(
    [busy.enterWrite(), busy.enterRead(), other.enterWrite(), other.enterRead()],
    'a newcomer overtakes the overdue waiter',
  ).not.toContain(true);
  expect(waiter.poll(), 'the overdue waiter enters').toBe(true);
});

test('a reader that comes out of the queue does not go on to overtake an overdue writer', () => {
  const [holder, reader, writer] = threeSlots();
  expect(holder.enterWrite()).toBe(true);
  reader.enqueue(READ);
  writer.enqueue(WRITE);
  writer.requestHandoff();
  holder.leaveWrite();
  expect(writer.poll(), 'the writer passes the reader ahead of it').toBe(false);
  expect(reader.poll(), 'the reader at the head enters').toBe(true);
  reader.leaveRead();
  expect(reader.enterRead(), 'the reader overtakes the overdue writer').toBe(false);
  expect(writer.poll(), 'the overdue writer enters').toBe(true);
});
