// Every request of the protocol: its parameters, its result, and what each end must know about it.
import {
  checkRange,
  type DeviceInfo,
  type DeviceStatus,
  MAX_SPEED,
  MAX_VOLUME,
  MIN_SPEED,
  quote,
  WavepipeError,
} from '@wavepipe/core';
import type { Feature, Fields, PlayerStatus } from './protocol.js';

export interface RequestSpec<Params = unknown, Result = unknown> {
  /** Checks the parameters. The client calls it to fail early, and the player to be safe. */
  readonly check?: (fields: Fields) => Params;
  /** The feature that a player must list before a client may ask this. */
  readonly feature?: Feature;
  /** Whether it stops the position or changes its pace, so that the client must not extrapolate. */
  readonly freezesPosition?: boolean;
  /** How many control messages it counts as. `perStream` grows with the number of open streams. */
  readonly cost?: number | 'perStream';
  /** Never set. It only carries the type of the result. */
  readonly result?: Result;
}

/** Listing and switching devices can hold up the audio thread, so they count as many messages. */
export const DEVICE_COST = 200;

type Empty = Record<never, never>;
type Target = { readonly target?: unknown };

const spec = <Result, Params = Empty>(facts: RequestSpec<Params, Result> = {}) => facts;
/** A request whose result is the position, in frames, at which it took effect. */
const positioned = <Params = Empty>(facts?: RequestSpec<Params, { frames: number }>) => spec(facts);
/** A request that acts on the stream `target`, or on all streams. Its result counts them. */
const control = <Params = Empty>(check?: (fields: Fields) => Params) =>
  spec<{ streams: number }, Target & Params>({
    cost: 'perStream',
    check: (fields) => ({ target: fields.target, ...(check?.(fields) as Params) }),
  });

const checkGain = ({ gain }: Fields) => ({ gain: checkRange('volume', gain, 0, MAX_VOLUME) });

/** The requests, by what their stream number stands for. Number 0 is the player. */
export const REQUESTS = {
  stream: {
    mark: positioned(),
    watch: positioned(),
    pause: positioned({ freezesPosition: true }),
    resume: positioned(),
    flush: positioned({ freezesPosition: true }),
    stop: positioned({ freezesPosition: true }),
    volume: positioned({ check: checkGain }),
    speed: positioned({
      feature: 'speed',
      freezesPosition: true,
      check: ({ speed }) => ({ speed: checkRange('speed', speed, MIN_SPEED, MAX_SPEED) }),
    }),
  },
  recording: {
    stop: positioned(),
  },
  player: {
    stop: control(),
    pause: control(),
    resume: control(),
    volume: control(checkGain),
    status: spec<PlayerStatus>({ cost: 'perStream' }),
    devices: spec<{ devices: DeviceInfo[] }>({ cost: DEVICE_COST }),
    inputs: spec<{ devices: DeviceInfo[] }>({ cost: DEVICE_COST, feature: 'record' }),
    setDevice: spec<DeviceStatus, { device?: string }>({
      cost: DEVICE_COST,
      // The player checks a device's name as it resolves it.
      check: ({ device }) => ({ device: (device ?? undefined) as string | undefined }),
    }),
    challenge: spec<{ nonce: string }>({ cost: DEVICE_COST }),
    prove: spec<Empty, { proof: unknown }>({ check: ({ proof }) => ({ proof }) }),
    ping: spec<{ stale: boolean }>(),
    retire: spec<{ retired: boolean }>(),
    quit: spec<Empty>(),
  },
} satisfies Record<string, Record<string, RequestSpec>>;

export type Scope = keyof typeof REQUESTS;
export type Op<S extends Scope> = keyof (typeof REQUESTS)[S] & string;
export type ParamsOf<S extends Scope, O extends Op<S>> =
  (typeof REQUESTS)[S][O] extends RequestSpec<infer Params> ? Params & object : never;
export type ResultOf<S extends Scope, O extends Op<S>> =
  (typeof REQUESTS)[S][O] extends RequestSpec<unknown, infer Result> ? Result : never;

/** What the player does for each request of a scope. The compiler checks that none is missing. */
export type Handlers<S extends Scope, Subject> = {
  readonly [O in Op<S>]: (
    subject: Subject,
    params: ParamsOf<S, O>,
  ) => ResultOf<S, O> | Promise<ResultOf<S, O>>;
};

export function specOf(scope: Scope, op: unknown): RequestSpec | undefined {
  const specs: Readonly<Record<string, RequestSpec>> = REQUESTS[scope];
  return typeof op === 'string' && Object.hasOwn(specs, op) ? specs[op] : undefined;
}

/** Throws if a request's parameters are wrong. */
export function checkParams(scope: Scope, op: string, params: object = {}): void {
  specOf(scope, op)?.check?.(params as Fields);
}

/** Checks a request and calls its handler at once, so that it takes effect in its place among the audio. */
export async function answer<S extends Scope, Subject>(
  scope: S,
  handlers: Handlers<S, Subject>,
  subject: Subject,
  request: Fields,
): Promise<unknown> {
  const found = specOf(scope, request.op);
  if (!found) {
    throw new WavepipeError(
      'UNSUPPORTED_REQUEST',
      `This player does not know the request ${quote(request.op, 40)}. It may be older than the client.`,
    );
  }
  return handlers[request.op as Op<S>](subject, found.check?.(request) as ParamsOf<S, Op<S>>);
}
