import { type JsonSchema, toJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { expect, test } from 'vitest';
import { autoloadSchema, boardSchema, deviceSchemas, driverSchema } from '../../src/board/schema.ts';
import { fieldsSchema } from '../../src/core/model/device-spec.ts';
import { sourceKindOf, sourceTypes } from '../../src/sources/index.ts';
import { projectPath } from '../support/files.ts';

const idMark = v.object({ metadata: v.object({ hexDigits: v.number() }) });

function idSchema(digits: number): JsonSchema {
  // YAML reads an ID such as 10e3 as a number, which may be past the largest ID.
  return {
    anyOf: [
      { type: 'number', minimum: 0 },
      { type: 'string', pattern: `^(0[xX])?0*[0-9a-fA-F]{1,${digits}}$` },
    ],
  };
}

// After a change to what a board may hold: npx vitest run test/board/schema --update
test('the shipped JSON Schema is what the code accepts', async () => {
  const kinds = await Promise.all(sourceTypes.map((type) => sourceKindOf({ type })));
  const board = boardSchema({
    driver: driverSchema,
    device: v.union([...deviceSchemas.values()]),
    source: v.union(kinds.map(({ schema }) => schema)),
    autoload: autoloadSchema,
  });
  const schema = toJsonSchema(board, {
    typeMode: 'input',
    // A check that JSON Schema cannot express is left to `readBoard`.
    errorMode: 'ignore',
    overrideSchema: ({ valibotSchema }) => {
      if (valibotSchema.type === 'bigint') return { type: 'integer' };
      return valibotSchema === fieldsSchema ? { type: 'object' } : undefined;
    },
    overrideAction: ({ valibotAction }) =>
      v.is(idMark, valibotAction) ? idSchema(valibotAction.metadata.hexDigits) : undefined,
  });
  const whole = { title: 'drivercore board', ...schema, patternProperties: { '^x-': true } };
  await expect(`${JSON.stringify(whole, null, 2)}\n`).toMatchFileSnapshot(
    projectPath('schema/board.schema.json'),
  );
});
