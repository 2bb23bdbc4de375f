//! The OpenAPI description as a page. It is drawn here, so it needs no script and nothing from another host.

use std::sync::OnceLock;

use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::reply::reply;

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'";

/// Stands for the service's address in the page that is kept.
const ORIGIN: &str = "\0";

/// The page of a description, drawn when it is first asked for. Its examples call the address that `request` did.
pub(super) fn show(request: &Parts, description: impl FnOnce() -> Value) -> Response {
    static PAGE: OnceLock<String> = OnceLock::new();
    let page = PAGE.get_or_init(|| page(&description())).replace(ORIGIN, &origin(request));
    let headers = [(CONTENT_SECURITY_POLICY, POLICY), (CACHE_CONTROL, "no-cache")];
    (headers, reply("text/html; charset=utf-8", page)).into_response()
}

/// It goes into commands that are pasted into a shell, so only a plain host and port will do.
fn origin(request: &Parts) -> String {
    let header = |name: &str| request.headers.get(name)?.to_str().ok();
    let is_plain =
        |host: &&str| !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".:-_[]".contains(c));
    let host = header("host").or(request.uri.authority().map(|authority| authority.as_str())).filter(is_plain);
    let scheme = if header("x-forwarded-proto") == Some("https") { "https" } else { "http" };
    format!("{scheme}://{}", host.unwrap_or("localhost:8080"))
}

pub(super) async fn style() -> Response {
    reply("text/css; charset=utf-8", include_str!("style.css"))
}

fn page(description: &Value) -> String {
    let mut routes: Vec<_> = members(&description["paths"])
        .flat_map(|(path, item)| members(item).map(move |(method, operation)| (method, path, operation)))
        .collect();
    routes.sort_by_key(|&(method, path, _)| (path != "/v1/detect", method != "post", !path.starts_with("/v1/")));
    let types = || members(&description["components"]["schemas"]);
    format!(
        include_str!("page.html"),
        version = prose(&description["info"]["version"]),
        introduction = prose(&description["info"]["description"]),
        route_links = each(routes.iter(), |(_, path, _)| format!("<li>{}</li>", link(path))),
        type_links = each(types(), |(name, _)| format!("<li>{}</li>", link(name))),
        routes = each(routes.iter(), |(method, path, operation)| route(method, path, operation)),
        types = each(types(), |(name, schema)| definition(name, schema)),
    )
}

fn route(method: &str, path: &str, operation: &Value) -> String {
    let method = escape(&method.to_uppercase());
    let path = escape(path);
    let summary = prose(&operation["summary"]);
    let text = prose(&operation["description"]);
    let request = each(members(&operation["requestBody"]["content"]), |(_, content)| {
        let examples = each(members(&content["examples"]), |(title, example)| {
            let title = escape(title);
            let body = escape(&example["value"].to_string());
            format!("<pre><small># {title}</small>\ncurl {ORIGIN}{path} -d '{body}'</pre>")
        });
        format!("<p>Body: {}</p>{examples}", kind(&content["schema"]))
    });
    let replies = |good: bool| {
        let replies = members(&operation["responses"]).filter(|(status, _)| status.starts_with('2') == good);
        each(replies, |(status, reply)| {
            let bodies: Vec<_> = members(&reply["content"]).map(|(_, content)| kind(&content["schema"])).collect();
            row(&escape(status), &bodies.join(" or "), &prose(&reply["description"]))
        })
    };
    let success = replies(true);
    let mut errors = replies(false);
    if !errors.is_empty() {
        errors = format!("<details><summary>Errors</summary><table>{errors}</table></details>");
    }
    let head = format!("<h3><span>{method}</span> {path}</h3><p><b>{summary}.</b> {text}</p>");
    format!(r#"<section id="{path}">{head}{request}<table>{success}</table>{errors}</section>"#)
}

fn definition(name: &str, schema: &Value) -> String {
    let required = |field: &str| elements(&schema["required"]).any(|name| name == field);
    let mut fields: Vec<_> = members(&schema["properties"]).collect();
    fields.sort_by_key(|(field, _)| !required(field));
    let fields = each(fields.into_iter(), |(field, schema)| {
        let mark = if required(field) { " <small>required</small>" } else { "" };
        row(&format!("<code>{}</code>{mark}", escape(field)), &kind(schema), &meaning(schema))
    });
    let forms = each(forms(schema), |form| row("either", &kind(form), &prose(&form["description"])));
    let choices = each(elements(&schema["enum"]), |choice| format!("<code>{}</code> ", prose(choice)));
    let name = escape(name);
    let text = prose(&schema["description"]);
    format!(r#"<section id="{name}"><h3>{name}</h3><p>{text} {choices}</p><table>{fields}{forms}</table></section>"#)
}

/// A schema's type in words, with links to named types.
fn kind(schema: &Value) -> String {
    if let Some(name) = schema["$ref"].as_str().and_then(|target| target.rsplit('/').next()) {
        return link(name);
    }
    if schema["items"].is_object() {
        return format!("list of {}", kind(&schema["items"]));
    }
    let fields = members(&schema["properties"]).map(|(name, field)| format!("{{{}: {}}}", escape(name), kind(field)));
    let mut kinds: Vec<_> = forms(schema).map(kind).chain(fields).collect();
    if kinds.is_empty() {
        kinds.push(prose(elements(&schema["type"]).next().unwrap_or(&schema["type"])));
    }
    kinds.join(" or ")
}

/// The description of an optional field stands on the form of it that is not null.
fn meaning(schema: &Value) -> String {
    let mut descriptions = std::iter::once(schema).chain(forms(schema)).map(|schema| &schema["description"]);
    descriptions.find(|text| text.is_string()).map(prose).unwrap_or_default()
}

fn forms(schema: &Value) -> impl Iterator<Item = &Value> {
    elements(&schema["oneOf"]).chain(elements(&schema["anyOf"])).filter(|form| form["type"] != "null")
}

fn row(name: &str, kind: &str, meaning: &str) -> String {
    format!(r#"<tr><th scope="row">{name}</th><td>{kind}</td><td>{meaning}</td></tr>"#)
}

fn link(target: &str) -> String {
    format!(r##"<a href="#{0}">{0}</a>"##, escape(target))
}

/// Text in which backticks mark code.
fn prose(text: &Value) -> String {
    each(text.as_str().unwrap_or_default().split('`').enumerate(), |(index, part)| {
        if index % 2 == 0 { escape(part) } else { format!("<code>{}</code>", escape(part)) }
    })
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn each<T>(items: impl Iterator<Item = T>, draw: impl FnMut(T) -> String) -> String {
    items.map(draw).collect()
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn elements(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
