/**
 * What a watchdog runs. Its input is held open by the helper alone, so that ends when the helper
 * dies. The command is in the environment, where `pkill -f` does not take it for the helper.
 */
export function watchdogScript(command: string[]): { args: string[]; env: Record<string, string> } {
  const words = command.map((_, index) => `"$WORD_${index}"`).join(' ');
  return {
    args: [
      '-c',
      `read -r _ || for _ in 1 2 3 4 5; do ${words} && break; sleep 1; done`,
      'watchdog',
    ],
    env: Object.fromEntries(command.map((word, index) => [`WORD_${index}`, word])),
  };
}
