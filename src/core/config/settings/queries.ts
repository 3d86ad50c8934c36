import { integer } from '../setting.js';

const MIB = 1024 * 1024;

export const querySettings = {
  sqlTimeoutMs: integer(30_000, 100, 3_600_000, 'how long a query in a catalog may take'),
  sqlMaxRows: integer(10_000, 1, 1_000_000, 'the most rows that a query in a catalog returns'),
  sqlMaxBytes: integer(16 * MIB, 64 * 1024, 256 * MIB, 'the largest result of a query in a catalog'),
  sqlQueriesPerMinute: integer(6000, 1, 100_000_000, "one identity's queries; each 100 characters count as one"),
  sqlConcurrentQueries: integer(8, 1, 1000, 'the most queries that one identity may have running'),
  catalogConnections: integer(20, 1, 1000, 'the most connections from a node to one catalog'),
  catalogConnectTimeoutMs: integer(5000, 100, 600_000, 'how long a query waits for a connection to its catalog'),
  simulationTimeoutMs: integer(10_000, 1, 600_000, 'a policy simulation is cut short after this long'),
};
