/** What a closing writer's reliable readers had not acknowledged. */
export interface CloseReport {
  readonly unacknowledged: readonly {
    readonly topicName: string;
    readonly writer: string;
    readonly reader: string;
    readonly samples: number;
  }[];
}

export interface CloseOptions {
  /** Milliseconds that reliable readers get to receive what was written. Default 3000. */
  timeout?: number;
}
