// node-postgres exports these modules, and @types/pg leaves them out.
declare module 'pg/lib/crypto/sasl' {
  export interface Session {
    mechanism: string;
    response: string;
  }
  export function startSession(mechanisms: string[]): Session;
  export function continueSession(
    session: Session,
    password: string,
    serverData: string,
  ): Promise<void>;
  export function finalizeSession(session: Session, serverData: string): void;
}

declare module 'pg/lib/crypto/utils' {
  export function postgresMd5PasswordHash(
    user: string,
    password: string,
    salt: Buffer,
  ): Promise<string>;
}
