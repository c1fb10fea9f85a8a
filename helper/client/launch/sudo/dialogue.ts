/** Resolves to undefined when the user cancels. `again`: the last answer was refused. */
export type AskPassword = (prompt: string, again: boolean) => Promise<string | undefined>;

export const PROMPT = 'Rewind needs root to reach Docker’s volumes. Password for %p: ';

/** sudo-rs asks with "[sudo: <our prompt>] <PAM's prompt>". Some prompts lack the "]". */
export const SUDO_RS_PROMPT = /\[sudo: (?:([^\]]*)\] )?(.*)/s;

/** The questions of one run of sudo, however they reach this process. */
export class Dialogue {
  wasCancelled = false;
  private readonly asked = new Set<string>();

  constructor(private readonly ask: AskPassword) {}

  /** The line to send to sudo. Undefined once the user has cancelled. */
  async answer(prompt: string): Promise<string | undefined> {
    if (this.wasCancelled) return undefined;
    // A different prompt is a second factor, not a second try.
    const password = await this.ask(plain(prompt), this.asked.has(prompt));
    this.asked.add(prompt);
    this.wasCancelled = password === undefined;
    // sudo reads one line, and would leave any other for the program that it runs.
    return password?.replace(/[\r\n].*|$/s, '\n');
  }
}

/** As classic sudo asks: our prompt in place of PAM's usual one, and any other as it is. */
function plain(prompt: string): string {
  const [, ours, pams = prompt] = SUDO_RS_PROMPT.exec(prompt) ?? [];
  return (ours && /^Password:\s*$/.test(pams) ? ours : pams).trim();
}
