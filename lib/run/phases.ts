/** Names for common phases. Any finite number is a phase. */
export const Phases = Object.freeze({
  /** Databases, brokers and caches: up before Nest's bootstrap hooks, down after its shutdown hooks. */
  INFRASTRUCTURE: -1000,
  /** Whatever is neither used by others nor a source of work, such as a warm-up. */
  DEFAULT: 0,
  /** Whatever fetches or schedules work of its own. */
  WORKERS: 1000,
  /** Whatever accepts work from outside. The HTTP server drains here. */
  HTTP: 2000,
} as const);
