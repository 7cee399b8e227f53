import type { Patch } from './build.ts';

/** Deliberately broken locks, which the checker and the torture test must catch. */
export const MUTANTS = {
  'a reader ignores the gate': {
    file: 'slot.ts',
    from: 'state === OPEN || this.#confirmRead(WRITER | RESERVED)',
    to: 'true',
  },
  'a writer leaves slots open': {
    file: 'slot.ts',
    from: 'Atomics.and(words, slot + STATE, ~OPEN)',
    to: 'state',
  },
  'a queued reader does not look again': {
    file: 'slot.ts',
    from: 'if (this.#confirmRead(WRITER)) return true;',
    to: 'return true;',
  },
  'an abort releases the write before it': {
    file: 'thread-lock.ts',
    from: 'if (this.#holds === WRITING) return;',
    to: '',
  },
  'the last reader wakes nobody': {
    file: 'slot.ts',
    from: '=== READING) this.#wakeWriter();',
    to: '=== 0);',
  },
  'a writer wakes nobody': { file: 'slot.ts', from: 'if (gate & WAKE) wakeHead(this.#words);', to: '' },
  'leaving the queue wakes nobody': { file: 'slot.ts', from: 'else wakeHead(this.#words);', to: '' },
  'a summary is not checked again': { file: 'queue.ts', from: ') | summary);', to: ') | summary); return;' },
  'clean-up wakes nobody': { file: 'queue.ts', from: 'Atomics.notify(words, other + FUTEX);', to: '' },
  'clean-up leaves the gate shut': { file: 'queue.ts', from: '& WRITER) === slot)', to: '& WRITER) === -1)' },
  'clean-up leaves the summary': { file: 'queue.ts', from: '  summarize(words);', to: '' },
  'clean-up keeps the slot': { file: 'queue.ts', from: 'Atomics.store(words, slot + THREAD, 0);', to: '' },
  'a dead writer goes unreported': { file: 'queue.ts', from: 'OWNER_DIED, 1)', to: 'OWNER_DIED, 0)' },
} satisfies Record<string, Patch>;

export type Mutant = keyof typeof MUTANTS;
