/** The index's shared memory. An address counts 32-bit words, and 0 is no address. */

/** The address of the root node. */
export const ROOT = 1;
/** Counts the modules ever added, so that a reused number can be told from the one before. */
export const SERIAL = 2;
/** How many words the buffer has. */
const SIZE = 3;
/** The address of the directory of module names. */
export const DIRECTORY = 4;
const FIRST_BLOCK = 5;

/** The most that an index holds. */
export const CAPACITY_BYTES = 128 << 20;
/** Address space only. What exceeds the capacity is for free blocks, so that no change fails halfway. */
const RESERVED_BYTES = 4 * CAPACITY_BYTES;
const PAGE_WORDS = 1024;

/** One thread's views. Their length is fixed, because V8 reads slowly through one that follows its buffer. */
export class Memory {
  readonly buffer: SharedArrayBuffer;
  words: Int32Array;
  bytes: Uint8Array;

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.words = new Int32Array(buffer, 0, FIRST_BLOCK);
    this.bytes = new Uint8Array(buffer, 0, 4 * FIRST_BLOCK);
  }

  /** Follows growth. A reader calls it after taking the lock. */
  refresh(): void {
    const size = this.word(SIZE);
    if (size === this.words.length) return;
    this.words = new Int32Array(this.buffer, 0, size);
    this.bytes = new Uint8Array(this.buffer, 0, 4 * size);
  }

  word(address: number): number {
    // SAFETY: every address was handed out by the arena, within the size that `refresh` saw.
    return this.words[address]!;
  }
}

/** Small blocks are exact; larger ones come in four sizes to each doubling, so that they get reused. */
function blockSize(words: number): number {
  if (words <= 16) return words;
  const step = 1 << (29 - Math.clz32(words));
  return Math.ceil(words / step) * step;
}

/** The owner's side: hands out blocks, and takes them back for reuse. */
export class Arena extends Memory {
  /** For each size, the first free block; its first word is the address of the next. */
  readonly #free = new Map<number, number>();
  #top = FIRST_BLOCK;
  #liveWords = 0;

  constructor() {
    super(new SharedArrayBuffer(4 * FIRST_BLOCK, { maxByteLength: RESERVED_BYTES }));
  }

  get liveBytes(): number {
    return 4 * this.#liveWords;
  }

  /** The block's content is unspecified. `words` and `bytes` may be replaced by longer views. */
  allocate(words: number): number {
    const size = blockSize(words);
    this.#liveWords += size;
    const reused = this.#free.get(size);
    if (reused) {
      this.#free.set(size, this.word(reused));
      return reused;
    }
    const address = this.#top;
    this.#top += size;
    if (this.#top > this.words.length) this.#grow();
    return address;
  }

  free(address: number, words: number): void {
    const size = blockSize(words);
    this.#liveWords -= size;
    this.words[address] = this.#free.get(size) ?? 0;
    this.#free.set(size, address);
  }

  #grow(): void {
    const size = Math.ceil((this.#top + (this.#top >> 5)) / PAGE_WORDS) * PAGE_WORDS;
    this.buffer.grow(4 * size);
    this.words[SIZE] = size;
    this.refresh();
  }
}
