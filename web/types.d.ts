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

export interface Warning {
  code: string;
  detail: string;
}

export interface Reply {
  detector: string;
  users: number;
  chips: number;
  bit_errors?: number;
  channel?: UserChannel[];
  frames: Frame[];
  warnings: Warning[];
}

/** A reply, with what its request and its headers add to it. */
export interface Detection extends Reply {
  bitsPerUser: number;
  /** The true symbols of one frame or of all, in a row. Empty if they are not known. */
  sent: number[];
  time: string;
}

export interface Transmission {
  transmission: number;
  user: number;
  prn?: number;
  start: number;
  end: number;
  frequency_offset: number;
  clock_offset_ppm: number;
  cn0_db?: number;
  ebn0_db: number;
  paths: { delay: number; gain_db: number }[];
  polarity: "known" | "unknown";
  bits: number[];
  estimated_ber: number;
  diagnostics: {
    constellation: [number, number][];
    matched_filter_constellation: [number, number][];
    matched_filter_bits: number[];
    correlation: [number, number][];
  };
}

/** A reply of /v1/receive, with what its request and its headers add to it. */
export interface Reception {
  transmissions: Transmission[];
  noise_variance: number;
  spectrum: { frequencies: number[]; power_db: number[] };
  warnings: Warning[];
  /** Whether frequencies are in hertz, and not in cycles a sample. */
  inHertz: boolean;
  preambleBits: number;
  time: string;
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
