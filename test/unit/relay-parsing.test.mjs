// All that the relay reads by itself, against generated input.
import fc from 'fast-check';
import { serialize } from 'pg-protocol';
import { Parser } from 'pg-protocol/dist/parser';
import { describe, expect, test } from 'vitest';
import { parametersOf } from '../../helper/client/relay/postgres/login';
import * as sql from '../../helper/client/relay/postgres/sql';
import * as wire from '../../helper/client/relay/postgres/wire';

const holds = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 500 });
const bytes = fc.uint8Array({ maxLength: 60 }).map(Buffer.from);
const words = fc.string({ unit: 'grapheme' }).filter((text) => !text.includes('\0'));

function cut(whole, sizes) {
  const pieces = [];
  for (let from = 0, turn = 0; from < whole.length; turn++)
    pieces.push(whole.subarray(from, (from += sizes[turn % sizes.length])));
  return pieces;
}
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function frame(pieces, kind) {
  const [framer, messages] = [new wire.Framer(), []];
  for (const piece of pieces) {
    framer.push(piece);
    for (let message; (message = framer.next(kind));) messages.push(message);
  }
  return { messages, left: framer.buffered };
}

describe('the wire format', () => {
  const message = fc.oneof(
    words.map(serialize.query),
    bytes.map(serialize.copyData),
    fc.constant(serialize.sync()),
  );

  test('messages come out as they went in, wherever the stream is cut', () => {
    holds(fc.array(message), sizes, (sent, lengths) => {
      const { messages, left } = frame(cut(Buffer.concat(sent), lengths));
      expect([messages, left]).toEqual([sent, 0]);
    });
  });

  test('any bytes are framed without loss, or refused', () => {
    // Mostly small numbers, or no length would ever be plausible.
    const likely = fc.array(fc.oneof(fc.constant(0), fc.constant(0), fc.nat(12), fc.nat(255)), {
      size: 'large',
    });
    holds(
      likely.map(Buffer.from),
      sizes,
      fc.constantFrom('message', 'startup'),
      (all, lengths, kind) => {
        let framed;
        try {
          framed = frame(cut(all, lengths), kind);
        } catch (error) {
          expect(error).toBeInstanceOf(wire.ProtocolError);
          return;
        }
        expect(Buffer.concat(framed.messages)).toEqual(all.subarray(0, all.length - framed.left));
      },
    );
  });

  test('nothing long is taken before a login', () => {
    const long = serialize.query('x'.repeat(20_000));
    expect(() => frame([long])).toThrow(wire.ProtocolError);
    const framer = Object.assign(new wire.Framer(), { isTrusted: true });
    framer.push(long);
    expect(framer.next().length).toBe(long.length);
  });

  test('an outbox gives what was added, whatever was left out between', () => {
    holds(fc.array(fc.tuple(message, fc.boolean())), (sent) => {
      const { messages } = frame([Buffer.concat(sent.map(([each]) => each))]);
      const kept = messages.filter((_, index) => sent[index][1]);
      const outbox = new wire.Outbox();
      for (const each of kept) outbox.add(each);
      expect(outbox.take() ?? Buffer.alloc(0)).toEqual(Buffer.concat(kept));
    });
  });

  test('strings, parameters and errors are read as the library has them', () => {
    holds(
      words.filter((name) => name.length < 60),
      words,
      (name, text) => {
        expect(wire.stringsOf(serialize.parse({ name, text }), 2)).toEqual([name, text]);
        expect(parametersOf(serialize.startup({ user: name, options: text }))).toMatchObject({
          user: name,
          options: text,
        });
        const error = wire.errorResponse('ERROR', { code: '25000', message: text });
        new Parser().parse(error, (read) =>
          expect(read).toMatchObject({ code: '25000', message: text }),
        );
        expect(wire.fieldsOf(error)).toMatchObject({ V: 'ERROR', C: '25000', M: text });
      },
    );
  });

  test('no bytes make a reader throw, or run on', () => {
    holds(bytes, (any) => {
      expect(wire.stringsOf(any, 3)).toHaveLength(3);
      expect([wire.fieldsOf(any), parametersOf(any)]).toEqual([
        expect.any(Object),
        expect.any(Object),
      ]);
    });
  });
});

describe('SQL', () => {
  const tricky = fc.string({ unit: fc.constantFrom(...';\'"\\$e-/*\n a', '--', '/*', '*/', '$$') });
  const quoted = fc.oneof(
    tricky.map((text) => `'${text.replaceAll("'", "''")}'`),
    tricky.map((text) => `E'${text.replace(/['\\]/g, '\\$&')}'`),
    tricky.map((text) => `"${text.replaceAll('"', '""')}"`),
    tricky.map((text) => `$tag$${text}$tag$`),
    fc.constantFrom('$1', 'a$b$', 'name'),
  );
  const statement = fc.array(quoted).map((parts) => ['SELECT', ...parts].join(' '));
  const flat = tricky.map((text) => text.replace(/[/*]/g, ''));
  const comment = fc.oneof(
    fc.constant(''),
    tricky.map((text) => `--${text.replaceAll('\n', '')}\n`),
    flat.map((text) => `/*${text} */`),
    fc.tuple(flat, flat).map(([inner, after]) => `/* /*${inner} */${after} */`),
  );

  test('statements are told apart, whatever is in their strings and comments', () => {
    holds(fc.array(fc.tuple(comment, statement)), (parts) => {
      const whole = parts.map((each) => each.join('')).join(';');
      expect(sql.splitStatements(whole)).toEqual(parts.map(([, text]) => text));
    });
  });

  test('any text is split without an error, and never grows', () => {
    holds(fc.oneof(tricky, words), (text) => {
      expect(sql.splitStatements(text).join('').length).toBeLessThanOrEqual(text.length);
    });
  });

  test('a PREPARE is found by its name, as the server folds that', () => {
    const text = 'DELETE FROM t; PREPARE One AS SELECT 1; prepare "T""wo"(int) AS SELECT $1';
    expect(['one', 'T"wo', 'One'].map((name) => sql.findPrepare(text, name))).toEqual([
      'PREPARE One AS SELECT 1',
      'prepare "T""wo"(int) AS SELECT $1',
      undefined,
    ]);
    expect(sql.deallocatedBy("DEALLOCATE PREPARE A; SELECT 'deallocate b'")).toEqual(['a']);
  });

  test.each([
    ['SELECT 1; commit;', 'commit'],
    ['END', 'commit'],
    ['/* done */ ROLLBACK', 'rollback'],
    ['ROLLBACK WORK TO SAVEPOINT a', undefined],
    ["SELECT '; COMMIT'", undefined],
  ])('%s ends a transaction with: %s', (text, ending) => {
    expect(sql.endingOf(text)).toBe(ending);
  });
});
