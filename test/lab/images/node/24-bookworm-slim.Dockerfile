FROM debian:bookworm
COPY node /opt/node
RUN ln -s /opt/node/bin/node /usr/local/bin/
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
CMD ["node"]
