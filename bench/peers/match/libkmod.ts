import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { MatchWork, Workload } from '../../../src/bench/match/workload.ts';
import { type Contender, check, Unavailable } from '../../../src/bench/suite.ts';
import { compileHarness } from '../../harness.ts';
import { writeKmodIndex } from '../../kmod-index.ts';

/** libkmod spells every module with `_`, and lists one once for each pattern that matched. */
const comparable = (modules: readonly string[]) =>
  [...new Set(modules.map((module) => module.replaceAll('-', '_')))].sort().join();

export default {
  name: 'libkmod',
  takes: ({ kind }) => kind === 'lookup',
  async start(context) {
    const kmod = await compileHarness('kmod.c', context, { flags: ['-lkmod'], needs: 'libkmod-dev' });
    const folder = join(context.scratch, 'libkmod');
    const file = join(folder, 'queries');

    async function prepare({ aliases, queries, answers }: Workload): Promise<void> {
      if (aliases.some((alias) => /\P{ASCII}/u.test(alias.join())))
        throw new Unavailable('it reads only ASCII');
      writeKmodIndex(folder, aliases);
      writeFileSync(file, `${queries.join('\n')}\n`);
      const lines = (await kmod(folder, file)).split('\n');
      for (const [at, answer] of answers.entries()) {
        const theirs = comparable(lines[at]?.split(' ').slice(0, -1) ?? ['?']);
        check(
          theirs === comparable(answer),
          `${queries[at]} gave [${theirs}], and the index [${answer.join()}]`,
        );
      }
    }

    return {
      async measure({ workload }, { durationMs, warmUp }) {
        if (warmUp) await prepare(workload);
        return { value: Number(await kmod(folder, file, durationMs)) };
      },
    };
  },
} satisfies Contender<MatchWork>;
