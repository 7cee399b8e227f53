import { DriverError } from '../../base/errors.ts';
import type { Attachment } from '../bind/attachment.ts';
import type { AttachmentId, DriverServices } from '../driver-interface.ts';
import { callSupplier } from '../io/calls.ts';
import { DeviceIterator } from '../model/device-iterator.ts';
import type { Generation } from './generation.ts';

/** Locks held or awaited, and iterations open, per generation. */
const MAX_LEASES = 65_536;
/** The host keeps the arguments of a driver's unanswered calls, outside its `memoryMb`. */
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
  const attributesOf = (id?: AttachmentId) =>
    (id === undefined ? generation.driver : attachmentOf(id).binding).attributes;

  function assertRoom(): void {
    generation.signal.throwIfAborted();
    if (leases.size + awaitedLocks >= MAX_LEASES) {
      throw new DriverError('ENOLCK', `the driver already has ${MAX_LEASES} locks and walks under way`);
    }
  }

  return {
    log(level, message, id) {
      generation.log(level, message, id === undefined ? undefined : attachments.get(id)?.binding);
    },
    emit(id, event, data) {
      const device = attachments.get(id)?.binding.device;
      if (!device) return;
      device.slot.events.emit(event, data);
      if (model.events.has('event')) model.changes.emit('emitted', { device, event, data });
    },
    dropped: (what, count) => generation.countDropped(what, count),
    checkpoint: (id, state, bytes) => attachmentOf(id).binding.saved.setCheckpoint(state, bytes),
    reprobe: (id, reason) => attachmentOf(id).linkMonitor.lost(reason),
    createFile: (attribute, id) => attributesOf(id).create(attribute),
    removeFile: (name, id) => attributesOf(id).remove(name),
    addChild: async (id, spec) => attachmentOf(id).children.add(spec),
    removeChild: async (id, name) => attachmentOf(id).children.remove(name),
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
      return generation.hold({ release });
    },
    walk() {
      assertRoom();
      const devices = new DeviceIterator(generation.driver);
      return generation.hold({
        release: () => devices.close(),
        next: () =>
          devices.next(({ attachment }) => attachment?.generation === generation && attachment.probed)
            ?.attachment?.id,
      });
    },
    nextDevice: (token) => leases.get(token)?.next?.(),
    release: (token) => generation.release(token),
    rescan: () => model.prober.driverAttach(generation.driver, 'reload'),
    dying: () => generation.dying(),
    died: (fault) => generation.died(fault),
  };
}
