/** The local time of day, to the millisecond. */
export function clockTime(time: number): string {
  const date = new Date(time);
  return `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
}

/** What to add to the reason why a device is unbound. */
export function nextTry({ retryAt }: { readonly retryAt?: number }): string {
  if (retryAt === undefined) return '';
  return `; next try in ${Math.max(0, Math.ceil((retryAt - Date.now()) / 1000))} s, at ${clockTime(retryAt).slice(0, 8)}`;
}
