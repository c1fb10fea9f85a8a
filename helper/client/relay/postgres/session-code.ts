// Functions and views that can change the session which runs them. The server reports no such
// change, so in a database that has any, the relay asks for the session's state after every query.

/** In hexadecimal, which no client_encoding changes. What came with the server has lower ids. */
export const FIND_SESSION_CODE = String.raw`
  SELECT encode(convert_to(coalesce(string_agg(code, ' '), ''), 'UTF8'), 'hex') FROM (
    SELECT CASE prosrc WHEN '' THEN pg_catalog.pg_get_functiondef(oid) ELSE prosrc END
      FROM pg_catalog.pg_proc WHERE oid >= 16384
    UNION ALL SELECT pg_catalog.pg_get_ruledef(oid) FROM pg_catalog.pg_rewrite
      WHERE oid >= 16384 AND ev_action::text LIKE '%:funcid 2078 %') sources (code)
  WHERE regexp_replace(code, $$--[^\n]*|/\*([^*]|\*[^/])*\*/$$, ' ', 'g') ~*
    $$\mset_config\M|(^|[;'$]|\m(begin|then|else|loop))\s*(set|reset|listen|unlisten|discard)\s$$`;

const NAMED_SETTING = /(?:'|\bset\s+(?:session\s+)?)([a-z_][\w$]*(?:\.[a-z_][\w$]*)+)/gi;

export class SessionCode {
  /** Whether the database has been searched. */
  isKnown = false;
  /** It stays set, because a reset can bring back what was dropped. */
  isPresent = false;
  /** The settings that it may set, and that the server does not list. */
  readonly settings = new Set<string>();

  note(sources: string): void {
    this.isKnown = true;
    this.isPresent ||= sources !== '';
    for (const [, name = ''] of sources.replaceAll('"', '').matchAll(NAMED_SETTING))
      this.settings.add(name.toLowerCase());
  }
}
