// The public API of `weft-dds/rpc`. Whatever is listed here is kept for good.
export { defineService, type Service, type ServiceOptions } from './service.js';
export { createClient, type Client, type ClientOptions } from './client.js';
export type { CallOptions } from './call.js';
export { createServer, type Server, type ServerOptions } from './server.js';
export type { CallContext, CallHandler } from './execution.js';
export type { TraceContext } from '../links/tracing.js';
