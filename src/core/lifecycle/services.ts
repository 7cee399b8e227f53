import { DriverError } from '../../base/errors.ts';
import { createFile, removeFile } from '../io/attributes.ts';
import type { Attachment } from '../bind/binding.ts';
import { callSupplier } from '../io/calls.ts';
import { addChild, removeChild } from '../bind/children.ts';
import type { Generation, Lease } from './generation.ts';
import type { AttachmentId, DriverServices } from '../driver-interface.ts';
import { DeviceWalk } from '../model/device-iterator.ts';

/** Locks held or awaited, and walks open, per generation. */
const MAX_HOLDINGS = 65_536;
/** For all of a driver's checkpoints, and again for its unanswered calls: the host keeps both, outside `memoryMb`. */
const MAX_KEPT_MB = 64;

/** The narrow object that a worker reaches instead of the core. It answers for `generation` alone. */
export function servicesFor(generation: Generation): DriverServices {
  const { model, attachments, leases } = generation;
  let awaitedLocks = 0;
  let unansweredBytes = 0;

  function attachmentOf(id: AttachmentId): Attachment {
    const attachment = attachments.get(id);
    if (!attachment) throw new DriverError('ENODEV', 'the device is no longer bound');
    return attachment;
  }
  const optionalAttachment = (id?: AttachmentId) => (id === undefined ? undefined : attachmentOf(id));

  function assertRoom(): void {
    generation.signal.throwIfAborted();
    if (leases.size + awaitedLocks >= MAX_HOLDINGS) {
      throw new DriverError('ENOLCK', `the driver already has ${MAX_HOLDINGS} locks and walks under way`);
    }
  }

  function hold(holding: Lease): number {
    const token = model.nextId();
    leases.set(token, holding);
    return token;
  }

  return {
    log(level, message, id) {
      generation.log(level, message, id === undefined ? undefined : attachments.get(id)?.binding);
    },
    emit(id, event, data) {
      const device = attachments.get(id)?.binding.device;
      if (!device) return;
      device.seat.events.emit(event, data);
      if (model.events.has('event')) model.changes.emit('emitted', { device, event, data });
    },
    dropped: (what, count) => generation.countDropped(what, count),
    checkpoint(id, state, bytes) {
      const { binding } = attachmentOf(id);
      const total = binding.driver.checkpointBytes - binding.checkpointBytes + bytes;
      if (total > MAX_KEPT_MB << 20) {
        throw new DriverError('ENOSPC', `a driver's checkpoints may take ${MAX_KEPT_MB} MB in all`);
      }
      binding.driver.checkpointBytes = total;
      binding.checkpointBytes = bytes;
      binding.checkpoint = state;
    },
    createFile: (attribute, id) => createFile(generation, attribute, optionalAttachment(id)),
    removeFile: (name, id) => removeFile(generation, name, optionalAttachment(id)),
    addChild: async (id, spec) => addChild(attachmentOf(id), spec),
    removeChild: async (id, name) => removeChild(attachmentOf(id), name),
    async callSupplier(id, supplier, op, args, bytes) {
      if (unansweredBytes > MAX_KEPT_MB << 20) {
        throw new DriverError('EAGAIN', `${MAX_KEPT_MB} MB of calls already wait for a supplier's answer`);
      }
      unansweredBytes += bytes;
      try {
        return await callSupplier(attachmentOf(id), supplier, op, args);
      } finally {
        unansweredBytes -= bytes;
      }
    },
    async hardware(id, request) {
      const { hardware, binding } = attachmentOf(id);
      if (hardware) return hardware.request(request);
      const message = `device '${binding.device.name}' is neither simulated nor QEMU's, so it has no hardware to access`;
      throw new DriverError('EOPNOTSUPP', message);
    },
    async lock(mode) {
      assertRoom();
      const { signal, driver } = generation;
      const { lock } = driver;
      const release = () => (mode === 'write' ? lock.upWrite() : lock.upRead());
      const acquired = model.span('lock', `wait for the lock of ${driver.name}`, driver.name);
      awaitedLocks++;
      try {
        await (mode === 'write' ? lock.downWriteAsync({ signal }) : lock.downReadAsync({ signal }));
      } finally {
        awaitedLocks--;
      }
      acquired?.();
      // Granted just as the generation ended: its leases may already have been released.
      if (generation.dead) release();
      signal.throwIfAborted();
      return hold({ release });
    },
    walk() {
      assertRoom();
      const walk = new DeviceWalk(generation.driver);
      return hold({
        release: () => walk.close(),
        next: () =>
          walk.next(({ attachment }) => attachment?.generation === generation && attachment.probed)
            ?.attachment?.id,
      });
    },
    nextDevice: (token) => leases.get(token)?.next?.(),
    release(token) {
      leases.get(token)?.release();
      leases.delete(token);
    },
    dying: () => generation.dying(),
    died: (death) => generation.died(death),
  };
}
