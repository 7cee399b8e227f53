/** What comes before the sign in the default prompts of bash, zsh, fish and PowerShell. */
const PLACE = String.raw`[^\s@]+@\S+(?: \S+)? ?|\[[^\]]+\]|PS .+|[~/]\S* ?|\w*sh-[\d.]+`;
const PROMPT = new RegExp(String.raw`^(?:\(\S+\) )?(?:(?:${PLACE})?[$%#>❯](?: |$)|[A-Z]:\\[^>]*>)`);

/** Whether `line` is a shell's prompt, with or without a command, that was pasted along with some output. */
export function isPrompt(line: string): boolean {
  return PROMPT.test(line.slice(0, 300));
}
