// The parts of the service's replies that the console reads. /openapi.json describes them in full.

export interface Info {
  version: string;
  instruction_set: string;
  workers: number;
  detectors: string[];
}

export interface Iteration {
  change: number;
  estimated_ber: number;
  bit_errors?: number;
}

export interface Frame {
  symbols?: number[];
  bits?: number[];
  llr?: number[];
  noise_variance: number;
  estimated_ber: number;
  iteration_count: number;
  iterations?: Iteration[];
}

export interface UserChannel {
  amplitude: number;
  phase: number;
  frequency_offset: number;
  snr_db: number;
  active: boolean;
}

export interface Reply {
  detector: string;
  users: number;
  chips: number;
  bit_errors?: number;
  channel?: UserChannel[];
  frames: Frame[];
  warnings: { code: string; detail: string }[];
}

/** A reply, with what its request and its headers add to it. */
export interface Detection extends Reply {
  bitsPerUser: number;
  /** The true symbols of one frame or of all, in a row. Empty if they are not known. */
  sent: number[];
  milliseconds: number;
}

export interface Rate {
  ber: number;
  ber_interval: [number, number];
  theory_ber?: number;
}

export interface Outcome extends Rate {
  detector: string;
  trials: number;
  frames: number;
  bits: number;
  bit_errors: number;
  frame_errors: number;
  iterations: (Rate & { change: number })[];
}

export interface Report {
  fraction_done: number;
  conditions: { chips: number; users: number };
  points: { noise_variance: number; ebn0_db?: number; results: Outcome[] }[];
}
