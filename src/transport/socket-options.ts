import type dgram from 'node:dgram';
export function setTrafficClass(_socket: dgram.Socket, _v6: boolean, _priority: number): void {}
