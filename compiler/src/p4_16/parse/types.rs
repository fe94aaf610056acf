//! Types.

use super::{Parser, Result};
use crate::p4_16::ast::{Expr, Type, TypeKind};

impl Parser<'_> {
    /// Whether a type starts `ahead`, other than one that begins an expression, as in `Color.Red` or `Extern(1)`.
    pub(super) fn at_type(&self, ahead: usize) -> bool {
        let length = match self.peek(ahead) {
            "bit" | "int" | "varbit" | "bool" | "string" | "void" | "tuple" | "match_kind" => return true,
            "list" if self.peek(ahead + 1) == "<" => return true,
            "error" => Some(1),
            _ => self.type_name(ahead),
        };
        length.is_some_and(|length| !matches!(self.peek(ahead + length), "." | "("))
    }

    pub(super) fn ty(&mut self) -> Result<Type> {
        self.nested(|parser| {
            let start = parser.span();
            let kind = parser.type_kind()?;
            parser.array_suffixes(Type { kind, span: parser.since(start) })
        })
    }

    pub(super) fn array_suffixes(&mut self, mut ty: Type) -> Result<Type> {
        while self.eat("[") {
            self.grow()?;
            let size = self.expression()?;
            self.expect("]")?;
            ty = Type { span: self.since(ty.span), kind: TypeKind::Array(Box::new(ty), Box::new(size)) };
        }
        Ok(ty)
    }

    fn type_kind(&mut self) -> Result<TypeKind> {
        let has_arguments = self.peek(1) == "<";
        if self.peek(0) == "." || (self.is_name(0) && !(self.peek(0) == "list" && has_arguments)) {
            let path = self.path()?;
            return Ok(TypeKind::Named(path, if self.peek(0) == "<" { Some(self.type_arguments()?) } else { None }));
        }
        let not_a_type = self.expected("a type");
        Ok(match &*self.take().text {
            "void" => TypeKind::Void,
            "bool" => TypeKind::Bool,
            "error" => TypeKind::Error,
            "match_kind" => TypeKind::MatchKind,
            "string" => TypeKind::String,
            "_" => TypeKind::DontCare,
            "int" if !has_arguments => TypeKind::Int,
            "bit" if !has_arguments => TypeKind::Bits { width: None, signed: false },
            word @ ("bit" | "int") => TypeKind::Bits { width: Some(self.width()?), signed: word == "int" },
            "varbit" => TypeKind::Varbit(self.width()?),
            "tuple" => TypeKind::Tuple(self.type_arguments()?),
            "list" => TypeKind::List(Box::new(self.type_argument()?)),
            _ => {
                self.at -= 1;
                return Err(not_a_type);
            }
        })
    }

    fn width(&mut self) -> Result<Box<Expr>> {
        self.expect("<")?;
        let width = self.nested(Self::primary)?;
        self.close_angle()?;
        Ok(Box::new(width))
    }

    pub(super) fn type_argument(&mut self) -> Result<Type> {
        self.expect("<")?;
        let ty = self.ty()?;
        self.close_angle()?;
        Ok(ty)
    }

    pub(super) fn type_arguments(&mut self) -> Result<Vec<Type>> {
        self.expect("<")?;
        let mut types = Vec::new();
        while !self.peek(0).starts_with('>') && (types.is_empty() || self.eat(",")) {
            types.push(self.ty()?);
        }
        self.close_angle()?;
        Ok(types)
    }
}
