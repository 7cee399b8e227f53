/** The one parser of V8's stack text. A driver can forge a stack, so parsing must be linear in the input. */

/** Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** Whether a line of a stack is a frame, be it one with no place, as a built-in function's is. */
export const isFrame = (text: string) => text.startsWith('    at ');

export const framesOf = (stack = '') => stack.split('\n').filter(isFrame);

/** One line of a stack: the name of its function, and its place, whose `file` may be a URL. */
export function parseFrame(text: string): { name: string; place: Place } | undefined {
  const [, body, line, column, closing] = /^ {4}at (?:async )?(.*):(\d+):(\d+)(\)?)$/.exec(text) ?? [];
  if (body === undefined) return undefined;
  const opening = closing ? body.indexOf(' (') : -1;
  const file = opening < 0 ? body : body.slice(opening + 2);
  return {
    name: body.slice(0, Math.max(0, opening)),
    place: { file, line: Number(line), column: Number(column) },
  };
}
