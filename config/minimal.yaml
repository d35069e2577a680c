# The hottest record keys of one topic, how many there are, and their skew. reference.yaml has every setting.
name: shop
kafka:
  bootstrap.servers: ${KAFKA_BROKERS:-localhost:9092}
topics:
  clicks:
    format: none # the values are not read, so they may be in any format
    sketches:
      hot_keys: {type: misra_gries, key: $key, window: 5m}
      distinct_keys: {type: hyperloglog, key: $key, window: 5m}
      skew: {type: ams, key: $key, window: 5m}
