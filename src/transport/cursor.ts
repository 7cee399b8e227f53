const SCRATCH_BYTES = 4096;
const KEPT_BYTES = 1 << 17;

/** A buffer that is written or read at a cursor. */
export class Cursor {
  /** Bytes that this thread's cursors hold for large values in transit. They do not count against `memoryMb`. */
  static transitBytes = 0;
  bytes = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  view = new DataView(this.bytes.buffer);
  at = 0;

  /** Moves to a buffer of `size` bytes that starts with what was in `start` to `end`. */
  resize(size: number, start: number, end: number): void {
    const bytes = Buffer.allocUnsafeSlow(size);
    Cursor.transitBytes +=
      (size > KEPT_BYTES ? size : 0) - (this.bytes.length > KEPT_BYTES ? this.bytes.length : 0);
    this.bytes.copy(bytes, 0, start, end);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }

  /** Gives back the memory that one large value needed. The contents are lost. */
  shrink(): void {
    if (this.bytes.length > KEPT_BYTES) this.resize(SCRATCH_BYTES, 0, 0);
  }
}
