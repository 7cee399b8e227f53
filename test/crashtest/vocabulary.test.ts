import { expect, test } from 'vitest';
import { vocabularyOf } from '../../src/crashtest/plan/vocabulary.ts';

const code = [
  'var LIST = ["red", "green"], OTHER = ["blue"];',
  'var SET = /* @__PURE__ */ new Set(["up"]);',
  'var TABLE = Object.freeze({ fast: { ms: 1 }, "half-duplex": 2 });',
  'var PATTERN = /^(yes|no)\\b/;',
  'var text = `',
  'var BROKEN = [ not code',
  '`;',
].join('\n');

test.for([
  ['(t) => t === "on" || "off" != t', ['on', 'off']],
  ['store(t) { switch (t) { case "auto": case 3: } }', ['auto']],
  ['(t) => LIST.includes(t) || SET.has(t)', ['red', 'green', 'up']],
  ['(t) => TABLE[t] ?? PATTERN.test(t)', ['fast', 'half-duplex', 'yes', 'no']],
  ['(t) => BROKEN', []],
  ['(t) => { log("hello"); return typeof t === "string" && t.code === "EINVAL" && { key: 1 }; }', []],
  ['function () { [native code] }', []],
])('the words of %s', ([text, words]) => {
  expect(vocabularyOf(text, code)).toEqual(words);
});
