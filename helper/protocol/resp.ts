/** A Redis command. Its words are in Latin-1, which keeps every byte. */
export const command = (words: string[]): Buffer =>
  Buffer.from(
    `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`,
    'latin1',
  );
