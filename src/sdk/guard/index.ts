export type { RequestContext } from '../../policy/documents/statement.js';
export type { Permission } from '../../policy/model/records.js';
export { AccessLostError, type GuardDecision, type GuardReason } from './decision.js';
export { createGuard, type Guard } from './guard.js';
export { type Access, accessOf, type HttpOptions } from './http.js';
export type { GuardOptions } from './options.js';
export type { Transfer } from './transfer.js';
