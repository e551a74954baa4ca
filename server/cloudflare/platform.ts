// The few types of the Workers runtime that this host uses, so that users need no type package for it.
import type { CallName, Envelope } from "../hub/api/calls.ts";
import type { HubPage } from "../hub/lifecycle/directory.ts";
import type { SqlValue } from "../hub/storage/sql.ts";

export interface WorkerSocket extends WebSocket {
  accept(): void;
  serializeAttachment(value: unknown): void;
  deserializeAttachment(): unknown;
}

export interface ObjectState {
  readonly id: { readonly name?: string };
  readonly storage: {
    readonly sql: { exec(query: string, ...params: SqlValue[]): { toArray(): unknown[] } };
    transactionSync(work: () => void): void;
    getAlarm(): Promise<number | null>;
    setAlarm(time: number): Promise<void>;
    deleteAlarm(): Promise<void>;
    deleteAll(): Promise<void>;
    sync(): Promise<void>;
  };
  blockConcurrencyWhile(work: () => Promise<void>): Promise<void>;
  acceptWebSocket(socket: WorkerSocket): void;
  getWebSockets(): WorkerSocket[];
  setWebSocketAutoResponse(pair: object): void;
  getWebSocketAutoResponseTimestamp(socket: WorkerSocket): Date | null;
}

/** What a stub throws. An overloaded object must not be asked again, even if the error is `retryable`. */
export interface PlatformError {
  retryable?: boolean;
  overloaded?: boolean;
}

export type StubResponse = Response & { webSocket?: WorkerSocket | null };

export interface HubStub {
  fetch(request: Request): Promise<StubResponse>;
  invoke(method: CallName, args: unknown[]): Promise<Envelope>;
  /** Only for the directory. */
  setListed(hub: string, listed: boolean): Promise<void>;
  listHubs(page: HubPage): Promise<Envelope>;
}

export interface Namespace {
  idFromName(name: string): object;
  get(id: object, options?: { locationHint: string }): HubStub;
  jurisdiction(name: string): Namespace;
}

interface Globals {
  WebSocketPair: new () => Record<0 | 1, WorkerSocket>;
  WebSocketRequestResponsePair: new (request: string, response: string) => object;
}

export const runtime = globalThis as unknown as Globals;

export function upgradeResponse(webSocket: WorkerSocket): Response {
  return new Response(null, { status: 101, webSocket } as ResponseInit);
}

/** Tells the object what a request is for. The Worker always overwrites it, so no client can set it. */
export const ROLE_HEADER = "Uplink-Role";
export type Role = { socket: true } | { stream: string } | { bridge: number };
