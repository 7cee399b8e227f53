/** A module or package shape is a folder of files. The last is a driver, whose op `go` tells what it saw. */
export type Shape = Record<string, string>;

const definition = (answer: string) =>
  `{ name: 'd', bus: 'platform', ops: { go: async () => (${answer}), die: () => process.exit() } }`;

export const esm = (top: string, answer: string) => `${top};\nexport default ${definition(answer)};\n`;
export const cjs = (top: string, answer: string) => `${top};\nmodule.exports = ${definition(answer)};\n`;

/** The files of an installed package. */
export function installed(name: string, manifest: object, files: Shape, folder = 'node_modules'): Shape {
  const all = { 'package.json': JSON.stringify({ name, ...manifest }), ...files };
  return Object.fromEntries(Object.entries(all).map(([file, text]) => [`${folder}/${name}/${file}`, text]));
}

export const entryOf = (shape: Shape) => `./${Object.keys(shape).at(-1)}`;
